"""A study file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from beamformer import METHODS
from beamformer.settings import Angle, Settings, added
from dsp.stage_settings import MethodName
from mimobeam.settings.scenario import Title
from mimobeam.settings.stages import DETECTION

Measure = Literal["sinr", "loss", "guarantee", "convergence", "detection", "false-alarms", "angle"]

_Hertz = Annotated[float, Field(ge=-1e12, le=1e12)]
_Metres = Annotated[float, Field(ge=0, le=1e9)]


def _dotted(table: Any) -> Any:
    """TOML reads `a.b = 1` as a table in a table; here it is one dotted key."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict) and value:
            flat |= {f"{key}.{inner}": item for inner, item in _dotted(value).items()}
        else:
            flat[key] = value
    return flat


Changes = Annotated[dict[str, Any], BeforeValidator(_dotted)]
Sweep = Annotated[
    dict[str, Annotated[list[Any], Field(min_length=1)]],
    BeforeValidator(_dotted),
    Field(max_length=16),
]


class Case(Settings):
    """A named variant of the scenario, with a panel of its own."""

    name: Title = Field(description="The panel's title, and the `case` column.")
    set: Changes = Field({}, description="Scenario keys to change for it.")
    worst_case: bool = Field(
        False, description="`guarantee`: build the new mismatch against the weights."
    )


class Draw(Settings):
    """What is drawn anew for every trial, uniformly."""

    look_deg: tuple[Angle, Angle] = Field(
        (-20, 20), description="Range of the look direction, the first target's nominal one."
    )
    angle_deg: tuple[Angle, Angle] = Field(
        (-60, 60), description="Range of the other sources, and of all coherent copies."
    )
    separation_deg: float = Field(12, ge=0, description="Their least distance from the look.")
    doppler_hz: tuple[_Hertz, _Hertz] | None = added(
        None, description="Range of the Doppler of every echo that is steady over a frame."
    )
    separation_hz: float = added(
        0.0, ge=0, description="The least distance of the other echoes' from the first target's."
    )
    range_m: tuple[_Metres, _Metres] | None = added(
        None, description="Limits of the range of every reflector that has one."
    )
    scene: bool = added(
        False,
        description="Instead, draw a whole physical scene: targets, walls, other radars and the "
        "receiver's faults. With `detect.moving`, the radar drives.",
    )

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.scene and (keys := self.model_dump(exclude_defaults=True).keys() - {"scene"}):
            raise ValueError(f"scene = true draws everything, so leave out {min(keys)}")
        low, high = self.angle_deg
        spans = filter(None, [self.look_deg, self.doppler_hz, self.range_m])
        if any(span[0] > span[1] for span in spans) or high - low <= 2 * self.separation_deg:
            raise ValueError(
                "ranges are [low, high], and angle_deg must span over 2·separation_deg"
            )
        low, high = self.doppler_hz or (0, 0)
        if self.separation_hz and high - low <= 2 * self.separation_hz:
            raise ValueError("separation_hz needs a doppler_hz that spans over twice as much")
        return self


class Study(Settings):
    """What to run, and how often."""

    title: Title = Field("", description="Above the figure.")
    scenario: str | dict[str, Any] = Field(
        "paper", description="A path from this file, a bundled name, or a table of its keys."
    )
    methods: tuple[MethodName, ...] = Field(
        min_length=1,
        max_length=32,
        description="Beamformers, or detectors if the measure is theirs. Each sees the same draws.",
    )
    trials: int = Field(100, ge=1, le=1_000_000, description="At each point.")
    measure: Measure = Field("sinr", description="What the figure shows.")
    pulses: int | None = Field(
        None,
        ge=1,
        description="A trial's length; its last update or frame counts. Default: the first.",
    )
    set: Changes = Field({}, description='Scenario keys to change; "" unsets one.')
    sweep: Sweep = Field(
        {}, description="Scenario keys and their values. The first key is the horizontal axis."
    )
    cases: tuple[Case, ...] = Field((), max_length=256, description="Named variants.")
    draw: Draw | None = Field(None, description="Draw the directions at random.")

    @field_validator("scenario", mode="before")
    @classmethod
    def _one_message(cls, value: Any) -> Any:
        """A union would report each of its forms' complaints."""
        if not isinstance(value, str | dict):
            raise ValueError("should be a path, a bundled name or a table")
        return value

    @model_validator(mode="after")
    def _methods_suit_the_measure(self) -> Self:
        detectors = DETECTION.names
        if self.draw and self.draw.scene and self.measure != "detection":
            raise ValueError('draw.scene is for measure = "detection"')
        for name in self.methods:
            if self.detects and name not in detectors:
                raise ValueError(
                    f'measure = "{self.measure}" compares detectors, and {name!r} is not one: '
                    f"choose methods from {', '.join(detectors)}"
                )
            if not self.detects and name in detectors and name not in METHODS:
                raise ValueError(f'{name!r} is a detector: use it with measure = "detection"')
        return self

    @property
    def detects(self) -> bool:
        """Whether its methods are detectors, not beamformers."""
        return self.measure in ("detection", "false-alarms", "angle")
