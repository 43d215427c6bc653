"""CURVE keys: a folder for each node, to be copied to its host.

`own.key_secret` is the node's key pair, `server.key` the public key of the node that it connects
to, `clients/*.key` those of the nodes that may connect to it, and `operators/*.key` those that may
also steer it.
"""

import os
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.auth.certs import load_certificate
from zmq.utils import z85

from beamformer import InputError
from mimobeam.support.files import check_ending

# Each role, the one that it connects to, and the folder in which that one lists it.
ROLES = {
    "sim": None,
    "dsp": ("sim", "clients"),
    "monitor": ("dsp", "clients"),
    "steer": ("dsp", "operators"),
}


@dataclass(frozen=True)
class Keys:
    """One node's folder, read."""

    public: bytes
    secret: bytes
    server: bytes | None
    clients: frozenset[bytes]
    operators: frozenset[bytes]

    @classmethod
    def load(cls, folder: Path) -> "Keys":
        """Read a folder that `make_keys` wrote."""
        own, server = folder / "own.key_secret", folder / "server.key"
        if not own.is_file():
            raise InputError(
                f"{folder} has no own.key_secret; --keys takes one node's folder, "
                f"such as {folder / 'dsp'} after `mimobeam keys {folder}`"
            )
        public, secret = _read(own)
        if secret is None:
            raise InputError(f"{own} holds no secret key")
        clients, operators = (
            frozenset(_read(path)[0] for path in folder.glob(f"{listed}/*.key"))
            for listed in ("clients", "operators")
        )
        return cls(
            public, secret, _read(server)[0] if server.exists() else None, clients, operators
        )

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether to admit a client; the name is pyzmq's. A node may always connect to itself."""
        return key in self.clients or self.may_steer(key)

    def may_steer(self, key: bytes) -> bool:
        """A monitor's key is not enough."""
        return key in self.operators or key == self.public


def make_keys(folder: Path) -> list[Path]:
    """New keys for each role, readable by their owner alone. Returns the roles' folders."""
    check_ending(folder, "the keys are a folder")
    homes = [folder / role for role in ROLES]
    if existing := [home for home in homes if home.exists()]:
        raise InputError(f"{existing[0]} exists, and keys are never overwritten; name a new folder")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    pairs = {role: zmq.curve_keypair() for role in ROLES}
    for home in homes:
        home.mkdir(mode=0o700)
        _write(home / "own.key_secret", *pairs[home.name])
        if link := ROLES[home.name]:
            server, listed = link
            _write(home / "server.key", pairs[server][0])
            (folder / server / listed).mkdir(mode=0o700)
            _write(folder / server / listed / f"{home.name}.key", pairs[home.name][0])
    return homes


def _write(path: Path, public: bytes, secret: bytes | None = None) -> None:
    """ZeroMQ's certificate format, in a file that is private from the moment it exists."""
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(b'curve\n    public-key = "%s"\n' % public)
        if secret:
            file.write(b'    secret-key = "%s"\n' % secret)


def _read(path: Path) -> tuple[bytes, bytes | None]:
    try:
        pair = load_certificate(path)
        if all(key is None or len(z85.decode(key)) == 32 for key in pair):
            return pair
    except (ValueError, KeyError, IndexError):
        pass
    raise InputError(f"{path} is not a CURVE key file")
