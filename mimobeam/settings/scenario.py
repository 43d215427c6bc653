"""A whole scenario: the scene or capture, and what the chain does with it."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    model_validator,
)

from beamformer import InputError, Method
from beamformer.model.block import MAX_PULSE_SAMPLES
from beamformer.model.radar import Timing
from beamformer.settings import Settings, added
from dsp import Detector, DetectSettings, FrameDetector, PointTracker, Processor, TrackSettings
from dsp.beams.beam import gate_of
from dsp.beams.settings import MAX_BEAMS, MAX_WINDOW_SAMPLES, Beam, DspSettings
from dsp.detection.motion.finishing import Finishing
from dsp.detection.stage import FinishedDetector
from dsp.detection.sweep import Sweep
from dsp.frontend.settings import FrontEndSettings
from dsp.stage_settings import MethodName
from mimobeam.settings.capture import Capture
from mimobeam.settings.methods import build_method
from mimobeam.settings.origin import Origin
from mimobeam.settings.stages import DETECTION, TRACKING, Stage
from mimobeam.settings.text import Table
from mimobeam.support.errors import printable
from sim.scene import MAX_PULSES, Scene

MAX_WEIGHTS = 2**18  # of one window, over beams and methods: they go into each checkpoint

Title = Annotated[str, Field(max_length=500), AfterValidator(printable)]


class Beamformer(Settings):
    """The method's name. The table's other keys are its arguments."""

    model_config = ConfigDict(extra="allow")

    method: MethodName = Field("chebyshev", description="The run's own beamformer.")

    @property
    def arguments(self) -> Table:
        """Every key but `method`."""
        return self.model_extra or {}


class Link(Settings):
    """How pulses travel from the source to the DSP. None of this changes any weights."""

    pulses_per_message: int | None = Field(
        None, ge=1, description="The most in one message. Default: as `latency_s` allows."
    )
    latency_s: float = Field(
        0.005, gt=0, le=1, description="In real time, the longest a pulse waits for its message."
    )
    truth: bool = Field(True, description="False strips the truth, so that there is no SINR.")


class Scenario(Scene):
    """A run's resolved settings, with an attribute for each key of a scenario file.

    Make one with `load_scenario`. They travel to the DSP node, and are stored in recordings.
    """

    name: Title = Field("", description="Shown by monitors. Default: the file's name.")
    compare: tuple[MethodName, ...] = Field(
        (), max_length=32, description="Further methods to run on the same pulses."
    )
    capture: Capture | None = Field(None, description="Real data, in place of a simulated scene.")
    frontend: FrontEndSettings = added(FrontEndSettings(), description="Work on ADC samples.")
    dsp: DspSettings = Field(default_factory=DspSettings, description="Look direction and window.")
    beamformer: Beamformer = Field(default_factory=Beamformer, description="The method.")
    link: Link = Field(default_factory=Link, description="The snapshot link.")
    beams: tuple[Beam, ...] = added(
        (),
        max_length=MAX_BEAMS,
        description="Default: one, on the first target or the capture's gate.",
    )
    detect: DetectSettings | None = added(None, description="Search each frame for targets.")
    track: TrackSettings | None = added(None, description="Track what is found.")

    _origin: Origin | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.capture and (self.simulated or self.errors or self.waveform):
            raise ValueError("a scenario with [capture] cannot have simulated sources or errors")
        self._check_doppler_sign()
        if self.mount and not (self.sensor or self.capture):
            raise ValueError(
                "[mount] needs a [sensor] or a [capture]: other scenes are placed from the radar"
            )
        self._check_sizes()
        self._check_search()
        for index, beam in enumerate(self.beams):
            gate = gate_of(beam, self.radar, f"beams.{index}.")
            if gate is None and beam.follow is None and self._default_gate() is None:
                raise ValueError(f"beams.{index} needs gate, range_m or follow")
            if beam.doppler_hz is not None and not self.prf_known:
                raise ValueError(f"beams.{index}.doppler_hz needs the capture's prf_hz")
            if beam.follow is not None and (self.track is None or self.dsp.forgetting):
                raise ValueError(f"beams.{index}.follow needs [track], and no dsp.forgetting")
        self._default_gate()
        if self.dsp.training == "target-free" and self.dsp.window < 2:
            raise ValueError("target-free training needs a dsp.window of 2 pulses or more")
        return self

    def _check_doppler_sign(self) -> None:
        sign = self.radar.positive_doppler if self.radar else None
        if sign == "approaching" and self.simulated:
            raise ValueError(
                'radar.positive_doppler = "approaching" is for samples of your own; '
                "a simulated echo has a positive Doppler when it recedes"
            )
        if sign and self.capture and sign != self.capture.doppler_sign:
            raise ValueError(
                f'radar.positive_doppler = "{sign}" differs from the capture\'s; '
                f'set capture.positive_doppler = "{sign}" in its place'
            )

    def _check_sizes(self) -> None:
        gates, channels = self.gates, self.array.channels
        size = f"{gates} gates of {channels} channels" if gates > 1 else f"{channels} channels"
        if gates * channels > MAX_PULSE_SAMPLES:
            raise ValueError(
                f"radar.gates = {gates} is over the limit of {MAX_PULSE_SAMPLES // channels} "
                f"for {channels} channels"
            )
        lengths = {"radar.frame_pulses": self.radar.frame_pulses} if self.radar else {}
        for key, pulses in (lengths | {"dsp.window": self.dsp.window}).items():
            if pulses > (most := MAX_WINDOW_SAMPLES // (gates * channels)):
                raise ValueError(f"{key} = {pulses} is over the limit of {most} for {size}")
        solves, most = len(self.beams) * len(self.method_names), MAX_WEIGHTS // max(channels, 256)
        if solves > most:
            raise ValueError(f"beams × methods = {solves} is over the limit of {most} for {size}")

    def _check_search(self) -> None:
        if self.detect and self.radar is None:
            raise ValueError("[detect] needs range gates and frames, and there is no [radar]")
        if self.track and not (self.detect and self.radar and self.radar.gate_m and self.prf_known):
            raise ValueError(
                "[track] needs [detect], and metres and seconds: give radar.gate_m and prf_hz, "
                "or a capture's config or chirp"
            )

    @property
    def gates(self) -> int:
        """How many range gates travel to the DSP."""
        return self.radar.gates if self.radar else 1

    @property
    def timing(self) -> Timing:
        """When each pulse is sent."""
        return Timing.of(self.prf_hz, self.radar)

    @property
    def prf_known(self) -> bool:
        """False for a capture that does not tell its PRF: `prf_hz` then only paces it."""
        return self.capture is None or "prf_hz" in self.model_fields_set

    @property
    def active_beams(self) -> tuple[Beam, ...]:
        """`beams`, with the default gate filled in; or else the default beam, if there is one."""
        gate = self._default_gate()
        if self.beams:
            return tuple(
                beam.model_copy(update={"gate": gate})
                if beam.gate is None and beam.range_m is None and beam.follow is None
                else beam
                for beam in self.beams
            )
        if gate is None:
            return ()
        elevation_deg = self.start_of(self.all_targets[0])[2] if self.all_targets else 0.0
        return (Beam(gate=gate, elevation_deg=elevation_deg),)

    def _default_gate(self) -> int | None:
        """The capture's gate, or the first target's. A search alone needs none."""
        capture, radar = self.capture, self.radar
        if radar is None or radar.gates == 1:
            return 0
        if capture and capture.range_bin is not None:
            if capture.range_bin >= radar.gates:
                beyond = f"is beyond the last bin, {radar.gates - 1}"
                raise InputError(f"capture.range_bin {capture.range_bin} {beyond}")
            return capture.range_bin
        if capture and capture.range_m is not None:
            return gate_of(Beam(range_m=capture.range_m), radar, "capture.")
        if self.all_targets:
            range_m = self.start_of(self.all_targets[0])[0] or 0
            gate = round(radar.gate_at(range_m)) if radar.gate_m else 0
            return min(max(gate, 0), radar.gates - 1)
        return None if self.detect or capture else 0

    @property
    def method_names(self) -> list[str]:
        """The run's own method, then the compared ones."""
        return list(dict.fromkeys([self.beamformer.method, *self.compare]))

    @property
    def length(self) -> int | None:
        """The number of pulses, or None for a live capture that runs until it is stopped."""
        return None if self.pulses == MAX_PULSES else self.pulses

    @property
    def sweep(self) -> Sweep | None:
        """How an FMCW radar's gates are made, if its chirp is known."""
        if self.sensor:
            return Sweep(self.sensor.samples, 1e6 * self.sensor.sample_rate_msps)
        gate_m = self.radar and self.radar.gate_m
        return self.capture.sweep(gate_m) if self.capture and gate_m else None

    def method(self, name: str) -> Method:
        """A method with this scenario's arguments, checked at every scheduled look direction."""
        method, beams = build_method(name, self.beamformer.arguments), self.active_beams
        scheduled = {self.dsp.look_deg, *(point.angle_deg for point in self.dsp.look_waypoints)}
        looks = {
            (angle_deg, beam.elevation_deg)
            for beam in beams
            for angle_deg in (scheduled if beam.angle_deg is None else [beam.angle_deg])
        }
        for look in looks:
            try:
                method.check(self.array.tx.steering(*look), self.array.rx.steering(*look))
            except InputError as error:
                raise type(error)(f"{name}: {error}") from None
        return method

    def methods(self) -> dict[str, Method]:
        """All of the run's methods. Settings that could give no result are refused."""
        if not (self.active_beams or self.detect):
            raise InputError(
                "nothing says which gate to beamform: give capture.range_bin, capture.range_m or "
                "[[beams]], or else [detect]; `mimobeam inspect` shows the returns"
            )
        if self.active_beams and self.pulses < self.dsp.window:
            raise InputError(
                f"dsp.window = {self.dsp.window} is longer than the run's {self.pulses} pulses, "
                "so there would be no update"
            )
        if self.detect and self.radar and self.pulses < self.radar.frame_pulses:
            raise InputError(
                f"radar.frame_pulses = {self.radar.frame_pulses} is longer than the run's "
                f"{self.pulses} pulses, so there would be no frame to search"
            )
        return {name: self.method(name) for name in self.method_names}

    def stage(self, stage: Stage, given: Any = None) -> Any:
        """A new detector or tracker, or None without its table. See `Stage.build` for `given`."""
        if (table := getattr(self, stage.key)) is None or self.radar is None:
            return None
        prf_hz = self.prf_hz if self.prf_known else math.nan
        if stage is not DETECTION:
            return stage.build(table, self.array, self.radar, prf_hz, given)
        extras = {"sweep": self.sweep, "mount": self.mount}
        detector = stage.build(table, self.array, self.radar, prf_hz, given, **extras)
        if (isinstance(detector, Detector) and detector.settings == table) or not table.finishes:
            return detector
        finishing = Finishing(table, self.radar, prf_hz, self.mount)
        finishing.check(self.array)
        return FinishedDetector(detector, self.radar, finishing)

    def processor(
        self,
        first: int = 0,
        done: int = 0,
        *,
        methods: Mapping[str, Method] | None = None,
        executor: Executor | None = None,
        beams: Sequence[Beam] | None = None,
        detect: FrameDetector | type | None = None,
        track: PointTracker | type | None = None,
    ) -> Processor:
        """A processor with these settings. The arguments are as `dsp.Processor` takes them."""
        return Processor(
            self.array,
            self.dsp,
            self.methods() if methods is None else methods,
            self.prf_hz,
            first=first,
            done=done,
            radar=self.radar,
            beams=self.active_beams if beams is None else beams,
            detect=self.stage(DETECTION, detect),
            track=self.stage(TRACKING, track),
            executor=executor,
            prf_known=self.prf_known,
            mount=self.mount,
        )

    def table(self) -> dict[str, Any]:
        """Plain data that validates to the same scenario."""
        unknown = None if self.prf_known else {"prf_hz"}
        return self.model_dump(mode="json", exclude_none=True, exclude=unknown)
