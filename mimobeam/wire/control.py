"""Commands to a DSP node. They go up the monitor link, and the answer comes down on a topic."""

import logging
import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq
from pydantic import Field

from beamformer import InputError
from mimobeam.settings.text import normalised
from mimobeam.support.errors import RunError, printable
from mimobeam.wire.addresses import endpoint
from mimobeam.wire.codec import MalformedError, unpack_versioned
from mimobeam.wire.network import Network
from mimobeam.wire.schema import Index, Published, Token

log = logging.getLogger("mimobeam")

MAX_COMMAND_BYTES = 16 * 2**10
MAX_WAIT_S = 60.0

_ANSWER_SHARE = 0.8  # of the timeout: the node gives up first, so that nothing happens unanswered


class Request(Published):
    """Make these changes, by dotted key. A node that is not ready may hold it for `wait_s`."""

    token: Token
    changes: dict[str, Any]
    wait_s: float = Field(0, ge=0, le=MAX_WAIT_S)


class Reply(Published):
    """The command's pulse, or else why it was refused."""

    pulse: Index | None = None
    refusal: str | None = None
    warnings: list[str] = Field([], exclude_if=lambda warnings: not warnings)


class Command(Published):
    """An accepted command, as it is recorded. Results that end at `pulse` or later obey it."""

    number: Index
    pulse: Index
    changes: dict[str, Any]


def reply_topic(token: str) -> bytes:
    """Where the answer to a request is published."""
    return f"reply.{token}".encode()


def send_command(
    address: str | int,
    changes: Mapping[str, Any],
    keys: str | Path | None = None,
    to_self: bool = False,
    timeout_s: float = 5,
) -> int:
    """The pulse from which the changes hold. A refusal raises `InputError`."""
    if not isinstance(changes, Mapping):
        raise InputError("the changes must be a dict by dotted key, such as {'dsp.look_deg': 10}")
    if not 0 < timeout_s < 1e6:
        raise InputError(f"the timeout is {timeout_s!r}; it must be a number of seconds above 0")
    token, wait_s = secrets.token_hex(8), min(_ANSWER_SHARE * timeout_s, MAX_WAIT_S)
    try:
        payload = Request(token=token, changes=normalised(changes), wait_s=wait_s).encode()
    except (TypeError, OverflowError) as error:
        raise InputError(f"the command holds a value that is no setting: {error}") from None
    if len(payload) > MAX_COMMAND_BYTES:
        raise InputError(f"the command is over the limit of {MAX_COMMAND_BYTES >> 10} KiB")
    with Network(keys) as network:
        socket = network.connect(zmq.XSUB, address, to_self=to_self)
        socket.send(b"\x01" + reply_topic(token))
        socket.send(payload)
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline:
            with suppress(MalformedError):
                if socket.poll(100):
                    reply = Reply.decode(unpack_versioned(socket.recv_multipart()[-1]))
                    if reply.pulse is None:
                        raise InputError(printable(reply.refusal or "refused"))
                    for warning in reply.warnings:
                        log.warning("%s", printable(warning))
                    return reply.pulse
    raise RunError(
        f"no answer from {endpoint(address)} in {timeout_s:g} s: is a DSP node running there, "
        "and do both ends have matching --keys?"
    )
