"""A node's sockets, opened under one policy and closed in the right order."""

import secrets
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import zmq

from beamformer import InputError
from mimobeam.wire.addresses import check_exposure, endpoint
from mimobeam.wire.codec import MAX_MESSAGE_BYTES
from mimobeam.wire.keys import Keys

Socket = zmq.Socket[bytes]

_LINGER_MS = 500  # time for the last messages to leave, but a frozen peer cannot hold us


class AddressInUseError(InputError):
    """Another program is bound there."""


class Network(AbstractContextManager["Network"]):
    """With `keys`, every socket is encrypted and only listed clients are admitted."""

    def __init__(self, keys: str | Path | None = None, insecure: bool = False) -> None:
        self.keys = Keys.load(Path(keys)) if keys else None
        self._insecure = insecure
        self._context = zmq.Context()
        self._sockets: list[Socket] = []
        self._authenticator: Any = None

    def __exit__(self, *_: object) -> None:
        self.close()

    def bind(self, kind: int, address: str, **options: int) -> Socket:
        """A listening socket. Its `last_endpoint` tells the port, if that was left open."""
        bound = check_exposure(address, protected=bool(self.keys) or self._insecure)
        socket = self._socket(kind, bound, {"linger": _LINGER_MS} | options)
        if self.keys:
            self._authenticate(self.keys)
            socket.curve_publickey, socket.curve_secretkey = self.keys.public, self.keys.secret
            socket.curve_server = True
        try:
            socket.bind(bound)
        except zmq.ZMQError as error:
            kind_of_error = AddressInUseError if error.errno == zmq.EADDRINUSE else InputError
            raise kind_of_error(f"cannot bind {bound}: {zmq.strerror(error.errno or 0)}") from None
        return socket

    def connect(
        self, kind: int, address: str | int, *, to_self: bool = False, **options: int
    ) -> Socket:
        """A socket that keeps trying until the other side is there."""
        target = endpoint(address)
        socket = self._socket(kind, target, {"linger": 0, "reconnect_ivl": 50} | options)
        if self.keys:
            server = self.keys.public if to_self else self.keys.server
            if server is None:
                raise InputError("these keys have no server.key; is it another node's folder?")
            socket.curve_publickey, socket.curve_secretkey = self.keys.public, self.keys.secret
            socket.curve_serverkey = server
        try:
            socket.connect(target)
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot connect to {target}: {zmq.strerror(error.errno or 0)}"
            ) from None
        return socket

    def watch(self, socket: Socket, events: int) -> Socket:
        """A socket that gets a message for each of these events on another."""
        watcher = socket.get_monitor_socket(events, f"inproc://events-{secrets.token_hex(8)}")
        self._sockets.append(watcher)
        return watcher

    def close(self) -> None:
        """Sockets go before the authenticator: without it, CURVE would admit any client."""
        for socket in self._sockets:
            socket.close()
        if self._authenticator:
            self._authenticator.stop()
            self._authenticator = None
        self._context.term()

    def _socket(self, kind: int, address: str, options: dict[str, int]) -> Socket:
        socket: Socket = self._context.socket(kind)
        self._sockets = [*(s for s in self._sockets if not s.closed), socket]
        defaults = {
            "maxmsgsize": MAX_MESSAGE_BYTES,
            "ipv6": int("[" in address),
            "tcp_keepalive": 1,  # notices a host that vanished without closing its connection
            "tcp_keepalive_idle": 30,
            "tcp_keepalive_intvl": 5,
        }
        for name, value in (defaults | options).items():
            setattr(socket, name, value)
        return socket

    def _authenticate(self, keys: Keys) -> None:
        if self._authenticator is None:
            from zmq.auth.thread import ThreadAuthenticator

            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback("*", keys)


def bound_address(socket: Socket) -> str:
    """Where a bound socket listens."""
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)
