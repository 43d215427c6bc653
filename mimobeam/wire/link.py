"""The messages of the snapshot link. Each is a msgpack map; `Block` has two more frames."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import ConfigDict, Field

from mimobeam.wire import VERSION
from mimobeam.wire.codec import MalformedError, pack, unpack_versioned
from mimobeam.wire.schema import Index, Published, Token

Text = Annotated[str, Field(max_length=4000)]


class Message(Published):
    """Its `type` tells which it is. No value is converted from another type."""

    model_config = ConfigDict(strict=True, frozen=True)
    type: ClassVar[str]

    def encode(self) -> bytes:
        """The message's first frame."""
        return pack({"version": VERSION, "type": self.type, **vars(self)})


# From the DSP node to the source.


class Hello(Message):
    """Serve me. If this is still `run`, go on from pulse `received`."""

    type = "hello"
    node: Token
    run: Token | None = None
    received: Index = 0


class Ack(Message):
    """I have the pulses before `received`, and neither I nor a successor needs any before `keep`.

    The source stores the `checkpoint` unread, and hands it to that successor.
    """

    type = "ack"
    received: Index
    keep: Index
    checkpoint: bytes


class Ping(Message):
    """Are you there? The answer repeats `echo`, which shows that all before it has arrived."""

    type = "ping"
    echo: Index | None = None


class Bye(Message):
    """I have the whole run, and have closed my recording."""

    type = "bye"


# From the source to the DSP node.


class Start(Message):
    """The run's settings. Pulses follow the first `Ack`, from `next`, `credit` ahead at most."""

    type = "start"
    run: Token
    settings: dict[str, Any]
    first: Index  # the run's first pulse
    next: Index
    credit: Index  # in pulses of double precision
    checkpoint: bytes
    credit_bytes: Index | None = None
    sent: Index | None = None  # no predecessor was given a pulse from this one on


class Block(Message):
    """`count` pulses from `first`. The snapshots follow in one frame, and the truth in another."""

    type = "block"
    run: Token
    first: Index
    count: Annotated[int, Field(ge=1)]
    lost: Index  # pulses that have gone missing so far, some of them perhaps after this block
    emitted_at: float  # Unix time
    late_s: float | None  # in real time: how long after its due time the block left
    dtype: Literal["<c16", "<c8"] = "<c16"
    lost_before: Index = 0  # those of them that came before it
    reports: list[dict[str, Any]] = Field(default_factory=list)  # see `wire.reports`


class Alive(Message):
    """The answer to `Ping`: the next pulse I will send you, or None if I am not serving you."""

    type = "alive"
    next: Index | None
    echo: Index | None = None


class End(Message):
    """There is no pulse from `next` on."""

    type = "end"
    run: Token
    next: Index
    lost: Index
    complete: bool  # false if the source was stopped or failed
    error: Text | None = None


class Refusal(Message):
    """Another DSP node is being served."""

    type = "refusal"


TO_SOURCE: dict[str, type[Message]] = {kind.type: kind for kind in (Hello, Ack, Ping, Bye)}
TO_DSP: dict[str, type[Message]] = {kind.type: kind for kind in (Start, Block, Alive, End, Refusal)}


def decode(payload: bytes, kinds: dict[str, type[Message]]) -> Message:
    """One of the `kinds` of message."""
    fields = unpack_versioned(payload)
    name = fields.get("type")
    if not isinstance(name, str) or name not in kinds:
        raise MalformedError(f"unexpected type {name!r:.40}")
    return kinds[name].decode(fields)
