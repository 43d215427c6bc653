"""The base of every table of settings: one declaration validates, documents and serialises."""

from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    WrapValidator,
    field_validator,
)

Angle = Annotated[float, Field(ge=-90, le=90)]


def added(default: Any, **options: Any) -> Any:
    """`Field`, for a key that release 0.1 does not know.

    It is left out of dumps while it has its default. Release 0.1 refuses unknown keys, and so can
    still read the settings of every run that uses nothing new.
    """
    return Field(
        default,
        exclude_if=lambda value: value is default or (default is not None and value == default),
        json_schema_extra={"added": True},
        **options,
    )


def one_message(text: str) -> WrapValidator:
    """For `Annotated`: this complaint, where a union would report one for each of its forms.

    A `field_validator` of mode "wrap" would hide the field's name from `Settings` in pydantic 2.12.
    """

    def validate(value: Any, handler: Any) -> Any:
        try:
            return handler(value)
        except ValueError:
            raise ValueError(text) from None

    return WrapValidator(validate)


class Settings(BaseModel):
    """Immutable, finite, and strict about unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _as_people_type(cls, value: Any, info: ValidationInfo) -> Any:
        """Take choices in any letter case, and keep `true` from passing as the number 1."""
        if not isinstance(value, bool | str):
            return value
        declared = cls.model_fields[info.field_name or ""].annotation
        options = (declared, *get_args(declared))
        if isinstance(value, bool) and bool not in options:
            raise ValueError("true and false are not allowed here")
        if isinstance(value, str) and any(get_origin(option) is Literal for option in options):
            return value.strip().lower()
        return value

    def uses_added_keys(self) -> bool:
        """Whether a key that is declared with `added` is in use, here or in a table within."""
        for name, field in type(self).model_fields.items():
            value = getattr(self, name)
            if field.json_schema_extra and field.exclude_if and not field.exclude_if(value):
                return True
            inner = value if isinstance(value, tuple) else (value,)
            if any(isinstance(item, Settings) and item.uses_added_keys() for item in inner):
                return True
        return False


class Waypoint(Settings):
    """A direction at a time. Between waypoints the angle moves linearly."""

    time_s: float = Field(ge=0, le=1e9, description="Scenario time.")
    angle_deg: Angle = Field(description="Direction from broadside.")


def _in_time_order(waypoints: tuple[Waypoint, ...]) -> tuple[Waypoint, ...]:
    times = [point.time_s for point in waypoints]
    if times != sorted(times):
        raise ValueError("waypoints must be in time order")
    return waypoints


Waypoints = Annotated[
    tuple[Waypoint, ...], Field(max_length=10_000), AfterValidator(_in_time_order)
]
