"""Commands from the page, on their way to the DSP node."""

import threading
from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field

from mimobeam.settings.overrides import parse_overrides
from mimobeam.support.rate_limit import TokenBucket
from mimobeam.wire.control import send_command

MAX_COMMAND_BYTES = 2048  # the page's own are under 200
COMMANDS_PER_S = 5.0  # quicker than anyone clicks
COMMAND_BURST = 10


class PageCommand(BaseModel):
    """The body of `POST /steer`: assignments as `--set` takes them."""

    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)

    set: list[str] = Field(min_length=1)


class Relay:
    """Passes commands to one DSP node, one at a time, with the monitor's own key."""

    def __init__(self, address: str, keys: Path | None, to_self: bool) -> None:
        self._address, self._keys, self._to_self = address, keys, to_self
        self._turn = threading.Lock()
        self.limit = TokenBucket(COMMANDS_PER_S, COMMAND_BURST)

    def send(self, command: PageCommand) -> int:
        """The pulse from which the command holds. A refusal is an `InputError`."""
        changes = parse_overrides(command.set)
        with self._turn:
            return send_command(self._address, changes, self._keys, self._to_self)
