"""A source's life in a scene: SimPy processes that move it, switch it and change its mismatch.

SimPy's clock counts pulses. Between two events a source's state is constant or changes smoothly,
so a simulator can render everything up to the next event at once.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np
import simpy

from beamformer.model.geometry import steering
from beamformer.model.radar import Timing
from beamformer.types import Matrix, Reals
from sim.emitter_settings import Mismatch, Source
from sim.hardware import Hardware
from sim.mismatch import draw_errors
from sim.motion import Leg, route
from sim.reflection import in_intervals
from sim.scene import Scene
from sim.streams import Stream

Process = Generator[simpy.Event, None, None]

_NEVER_S = 1e30  # after the longest run


class Actor:
    """What every source does, whichever simulator renders it.

    Attributes:
        stream: Its own randomness.
        leg: The part of its route that it is on.
        changes: How many events it has had.
    """

    def __init__(
        self,
        env: simpy.Environment,
        source: Source,
        scene: Scene,
        hardware: Hardware,
        stream: Stream,
    ) -> None:
        self.stream, self.changes = stream, 0
        self._env, self._source, self._hardware = env, source, hardware
        self._timing = Timing.of(scene.prf_hz, scene.radar)

        rng = stream.generator()
        self._offset_deg = source.pointing_error_deg * rng.uniform(-1, 1)
        self._start_turns = rng.random()
        self._bounce_gains = np.empty((len(source.multipath), 1), complex)
        for path, bounce in enumerate(source.multipath):
            phase_deg = rng.uniform(0, 360) if bounce.phase_deg is None else bounce.phase_deg
            gain = 10 ** (bounce.gain_db / 20) * np.exp(1j * np.deg2rad(phase_deg))
            self._bounce_gains[path] = gain

        legs = route(source, self._offset_deg)
        self.leg = next(legs)
        self._switched_on = self._gone = False
        self._errors: list[Matrix] = []  # for tx and rx: the present draw and the next, (2, M)
        self._drift: tuple[int, int] | None = None  # start and length of the glide, in intervals

        range_m, velocity = source.start_range_m, source.radial_m_s or 0
        if range_m is not None and velocity < 0:
            env.process(self._vanish(min(range_m / -velocity, _NEVER_S)))
        env.process(self._switch())
        if source.waypoints or source.path:
            env.process(self._move(legs))
        if source.mismatch:
            env.process(self._scatter(source.mismatch, stream.generator()))

    @property
    def on(self) -> bool:
        """Whether it is there."""
        return self._switched_on and not self._gone

    def mismatch(self, side: int, index: Reals) -> Matrix | None:
        """What its own steering error multiplies each transmitter (0) or receiver (1) by.

        The result is (elements,), or has a row for each of these pulses while the error drifts.
        """
        if not self._errors:
            return None
        error, following = self._errors[side]
        if self._drift:  # a quarter turn between independent draws keeps the power constant
            start, length = self._drift
            turn = (in_intervals(self._timing, index)[:, None] - start) / length * (np.pi / 2)
            error = np.cos(turn) * error + np.sin(turn) * following
        return 1 + error

    def waves(self, side: int, angle_deg: Reals, elevation_deg: Reals, index: Reals) -> Matrix:
        """What one side's elements make of its direct wave and its copies: (rows, paths, M)."""
        elements = (self._hardware.tx, self._hardware.rx)[side]
        direct = steering(elements.positions, angle_deg, elevation_deg)
        if (mismatch := self.mismatch(side, index)) is not None:
            direct = direct * mismatch
        waves = np.empty((len(direct), 1 + len(self._bounce_gains), direct.shape[1]), complex)
        waves[:, 0] = direct
        for path, bounce in enumerate(self._source.multipath, start=1):
            waves[:, path] = steering(elements.positions, bounce.angle_deg, bounce.elevation_deg)
        waves = elements.respond(waves)
        if side:
            waves[:, 1:] *= self._bounce_gains
        return waves

    def _changed(self) -> None:
        self.changes += 1

    def _until(self, time_s: float) -> simpy.Event:
        return self._env.timeout(max(self._timing.pulse_at(time_s) - self._env.now, 0))

    def _next_cycle(self, cycle: int, start_s: float, period_s: float) -> int:
        """The one after this, or a later one if a pause between frames has swallowed some."""
        now_s = self._timing.time_s(self._env.now)
        return max(cycle + 1, math.floor((now_s - start_s) / period_s))

    def _switch(self) -> Process:
        source = self._source
        period_s, cycle = max(source.repeat_s or 0, 1 / self._timing.prf_hz), 0
        while True:
            yield self._until(source.on_s + cycle * period_s)
            self._switched_on = True
            self._changed()
            if source.off_s is not None:
                yield self._until(source.off_s + cycle * period_s)
                self._switched_on = False
                self._changed()
            if not source.repeat_s:
                return
            cycle = self._next_cycle(cycle, source.on_s, period_s)

    def _vanish(self, time_s: float) -> Process:
        """A reflector that reaches the radar has passed it."""
        yield self._until(time_s)
        self._gone = True
        self._changed()

    def _move(self, legs: Iterator[Leg]) -> Process:
        for leg in legs:
            yield self._until(leg.start_s)
            self.leg = leg
            self._changed()

    def _scatter(self, model: Mismatch, rng: np.random.Generator) -> Process:
        """Errors are kept relative to the direct wave, so that they follow a moving source."""
        angle_deg = self._source.start_deg + self._offset_deg
        elevation_deg, prf_hz = self._source.start_elevation_deg, self._timing.prf_hz

        def draw() -> list[Matrix]:
            return [
                draw_errors(model, side.positions, angle_deg, rng, elevation_deg=elevation_deg)
                / steering(side.positions, angle_deg, elevation_deg)
                for side in (self._hardware.tx, self._hardware.rx)
            ]

        period_s, cycle = model.redraw_s or model.drift_s, 0
        following = draw()
        while True:
            present, following = following, draw() if period_s else following
            self._errors = [np.vstack(pair) for pair in zip(present, following, strict=True)]
            self._changed()
            if period_s is None:
                return
            length = max(Timing(prf_hz).pulse_at(period_s), 1)
            self._drift = (cycle * length, length) if model.drift_s else None
            yield self._until((cycle + 1) * length / prf_hz)
            cycle = self._next_cycle(cycle, 0, length / prf_hz)
