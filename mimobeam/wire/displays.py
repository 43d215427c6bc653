"""The topics that only displays need. They come at a bounded rate, and are not recorded."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mimobeam.wire.schema import Index, Published

SPECTRUM, DOPPLER, MAPS, TRUTH = b"spectrum", b"doppler", b"maps", b"truth"

MAX_DOPPLER_LINES = 1024
MAX_MAP_SIDE = 256  # about a cell for each pixel that a screen gives a map

_Side = Annotated[int, Field(ge=1, le=MAX_MAP_SIDE)]
_Lines = Annotated[list[float], Field(min_length=1, max_length=MAX_DOPPLER_LINES)]


class Display(Published):
    """Of the window or the frame that ends at `pulse`."""

    run: str
    pulse: Index
    time_s: float


class TrueSource(Published):
    """A source that is switched on."""

    kind: str
    angle_deg: float
    elevation_deg: float = 0.0
    range_m: float | None = None  # without one, it is in every gate


class Spectrum(Display):
    """Topic `spectrum`: what a beam's latest training data holds."""

    power_db: list[float]  # the Capon spectrum, evenly from −90° to 90°
    eigenvalues_db: list[float]  # largest first
    sources: list[TrueSource]  # those that reach the beam's gate
    beam: Index = 0


class DopplerSpectra(Display):
    """Topic `doppler`: the spectra of a beam's outputs in dB, at unit gain towards its look.

    Of n lines, line k is at (k − n // 2) / n cycles a pulse.
    """

    beam: Index
    methods: dict[str, _Lines]
    conventional: _Lines

    @model_validator(mode="after")
    def _same_lines(self) -> Self:
        if any(len(power_db) != len(self.conventional) for power_db in self.methods.values()):
            raise ValueError("the spectra differ in length")
        return self


class Maps(Display):
    """Topic `maps`: a frame's range–Doppler maps, before and after adaptation.

    Each is (lines, gates) bytes, from the most negative Doppler. A byte b stands for
    `low_db + b·step_db` over the map's floor. In a large frame, each is the strongest of
    `lines_pooled` × `gates_pooled` cells.
    """

    lines: _Side
    gates: _Side
    lines_pooled: Index
    gates_pooled: Index
    low_db: float
    step_db: float
    before: bytes
    after: bytes

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if {len(self.before), len(self.after)} != {self.lines * self.gates}:
            raise ValueError("a map does not fit its shape")
        return self


class TruePositions(Display):
    """Topic `truth`: where everything really is, in the middle of a frame."""

    sources: list[TrueSource]


MODELS: dict[bytes, type[Published]] = {
    SPECTRUM: Spectrum,
    DOPPLER: DopplerSpectra,
    MAPS: Maps,
    TRUTH: TruePositions,
}
