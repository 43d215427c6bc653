"""The base of `[detect]` and `[track]`, whose `method` may name a plug-in with keys of its own."""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import ConfigDict, StringConstraints, ValidationError, model_validator

from beamformer import InputError
from beamformer.settings import Settings

MethodName = Annotated[str, StringConstraints(strip_whitespace=True, to_lower=True, max_length=100)]


class StageSettings(Settings):
    """Other keys are kept unchecked for a plug-in, so that a recording opens without it."""

    model_config = ConfigDict(extra="allow")
    BUILT_IN: ClassVar[tuple[str, ...]]

    if TYPE_CHECKING:
        method: str

    @model_validator(mode="after")
    def _ours_have_no_other_keys(self) -> Self:
        if self.model_extra and self.method in self.BUILT_IN:
            unknown: list[Any] = [
                {"type": "extra_forbidden", "loc": (key,), "input": value}
                for key, value in self.model_extra.items()
            ]
            raise ValidationError.from_exception_data(type(self).__name__, unknown)
        return self

    @property
    def keys_for_any_method(self) -> set[str]:
        """The keys that act on a method's results, and so on a plug-in's too."""
        return set()

    def check_built_in(self, table: str) -> None:
        """Refuse a method that is not one of ours."""
        if self.method not in self.BUILT_IN:
            raise InputError(
                f"{table}.method = {self.method!r} is not one of {', '.join(self.BUILT_IN)}; "
                "a scenario finds a plug-in by its name, and `Processor` takes it as an object"
            )
