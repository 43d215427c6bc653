"""The base of every message."""

import inspect
from operator import methodcaller
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model
from pydantic_core import to_json

from mimobeam.wire import VERSION
from mimobeam.wire.codec import MalformedError, pack

Index = Annotated[int, Field(ge=0, lt=2**62)]
Share = Annotated[float, Field(ge=0, le=1)]
Token = Annotated[str, Field(pattern=r"^[\w-]{1,64}$")]

_as_list = methodcaller("tolist")


class Published(BaseModel):
    """Unknown keys are ignored, so that later versions can add some."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    def encode(self) -> bytes:
        """The message's second frame."""
        return pack({"version": VERSION} | self.model_dump())

    @classmethod
    def decode(cls, fields: dict[str, Any]) -> Self:
        """The message in an unpacked map."""
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            first, name = error.errors()[0], getattr(cls, "type", cls.__name__)
            where = ".".join(map(str, first["loc"]))
            raise MalformedError(f"{name}: {where}: {first['msg']}") from None


def schema_of(record: type, name: str, doc: str, **changes: Any) -> Any:
    """A message with the fields and defaults of a dataclass or a named tuple.

    Each of the `changes` is a field as `pydantic.create_model` takes it, or None to leave one out.
    """
    fields = {
        key: (field.annotation, ... if field.default is field.empty else field.default)
        for key, field in inspect.signature(record).parameters.items()
    }
    kept: dict[str, Any] = {key: field for key, field in (fields | changes).items() if field}
    return create_model(name, __base__=Published, __doc__=doc, **kept)


def as_json(fields: dict[str, Any]) -> bytes:
    """As `--json` prints it. Arrays become lists, and NaN null."""
    return to_json(fields, inf_nan_mode="null", fallback=_as_list)
