"""What is done to any detector's points: the radar's motion is taken out, and limits are kept."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from beamformer import InputError, MimoArray, Radar
from beamformer.model.mount import Mount
from beamformer.types import Reals
from dsp.detection.motion.ego import estimate
from dsp.detection.motion.sightings import STILL_DEVIATIONS, VELOCITY_ERROR_M_S, Motions, Sightings
from dsp.detection.protocol import FrameResult
from dsp.detection.settings import DetectSettings
from dsp.points import Points

UNSETTLED = "the points do not settle the radar's velocity, so none has one over the ground"
_MOST_TURNS = 32


@dataclass(frozen=True)
class Finishing:
    """Applies `moving`, `still` with it, `range_m` and `angle_deg` to a frame's points.

    Args:
        settings: The `[detect]` table.
        radar: None for points of an unknown radar. Their fold is then fitted.
        prf_hz: NaN if it is unknown.
        mount: The radar is taken to move on the level.
        turns: How many folds of the Doppler the detector tells apart.
    """

    settings: DetectSettings
    radar: Radar | None
    prf_hz: float
    mount: Mount | None = None
    turns: int = 1

    def __call__(self, found: FrameResult, motion: Motions | None = None) -> FrameResult:
        """The finished frame. The radar's `motion` is estimated, unless the detector gives it."""
        if self.settings.moving:
            found = self._over_ground(found, motion)
        if self.settings.range_m or self.settings.angle_deg:
            points = found.points
            kept = self.settings.within_limits(points["range_m"], points["angle_deg"])
            found = found.changed(points=points[kept])
        return found

    def check(self, array: MimoArray) -> None:
        """Refuse a key that this radar gives nothing to act on."""
        radar, settings = self.radar or Radar(), self.settings
        if settings.range_m:
            if not radar.gate_m:
                raise InputError("detect.range_m needs ranges in metres: give radar.gate_m")
            first_m, last_m = radar.range_at(-0.5), radar.range_at(radar.gates - 0.5)
            if settings.range_m[0] >= last_m or settings.range_m[1] <= first_m:
                raise InputError(
                    f"detect.range_m = {list(settings.range_m)} would leave no point: the gates "
                    f"reach from {radar.first_gate_m:g} to {last_m:.4g} m"
                )
        for key in "moving", "angle_deg":
            if getattr(settings, key) and not np.ptp(array.points[:, 0]):
                raise InputError(f"detect.{key} needs azimuths, and the array has no width")
        if settings.moving and (radar.frame_pulses == 1 or math.isnan(self.bin_m_s)):
            raise InputError(
                "detect.moving needs velocities: give radar.carrier_ghz, prf_hz and "
                "radar.frame_pulses of 2 or more, or a capture's config or chirp"
            )

    @cached_property
    def bin_m_s(self) -> float:
        """The velocity of one cycle a frame, with the sign of the radar's Doppler."""
        radar = self.radar or Radar()
        return radar.m_s_per_hz * self.prf_hz / radar.frame_pulses

    @property
    def span_m_s(self) -> float:
        """Velocities that differ by this are alike to the detector. NaN if it is unknown."""
        return abs(self.bin_m_s) * (self.radar or Radar()).frame_pulses * self.turns

    @property
    def error_m_s(self) -> float:
        """Of a point's velocity. Things that share a bin lie evenly over it, so 1/√12 of one."""
        return abs(self.bin_m_s) / math.sqrt(12) if self.radar else VELOCITY_ERROR_M_S

    def range_at(self, gates: Any) -> Reals:
        """In metres, or NaN."""
        return (self.radar or Radar()).range_at(gates)

    def level(self, angle_deg: Reals, elevation_deg: Reals) -> tuple[Reals, Reals]:
        """Directions with the mount's tilt taken out."""
        return (self.mount or Mount()).upright(angle_deg, elevation_deg)

    def _over_ground(self, found: FrameResult, motion: Motions | None) -> FrameResult:
        points = found.points.copy()
        angles_deg = self.level(points["angle_deg"], points["elevation_deg"])
        columns = {name: points[name] for name in ("velocity_m_s", "range_m")}
        columns["angle_deg"], columns["elevation_deg"] = angles_deg
        seen = Sightings.of(columns, self.error_m_s)
        if motion is None:
            motion = estimate(seen, self.span_m_s if self.radar else None)
        if np.isnan(motion).any():
            points["ground_velocity_m_s"] = math.nan
            note = "; ".join(filter(None, [found.note, UNSETTLED]))
            return found.changed(points=points, note=note, ego_velocity_m_s=(math.nan, math.nan))
        ground, folds, errors = (column[:, 0] for column in seen.over_ground(motion))
        still = np.abs(ground) < STILL_DEVIATIONS * errors
        self._unfold(points, np.where(still, folds * motion[2], 0))
        points["ground_velocity_m_s"] = ground - np.where(still, 0, folds * motion[2])
        vx, vy = (self.mount or Mount()).yawed(*motion[:2])
        points = points if self.settings.still else points[~still]
        return found.changed(points=points, ego_velocity_m_s=(float(vx), float(vy)))

    def _unfold(self, points: Points, added_m_s: Reals) -> None:
        points["velocity_m_s"] += added_m_s
        if self.radar:
            points["doppler_hz"] += added_m_s / self.radar.m_s_per_hz
        else:
            points["doppler_hz"][added_m_s != 0] = math.nan


def turns_of(delays: Reals) -> int:
    """After how many folds the transmitters' phases repeat, to a hundredth of a cycle."""
    cycles = np.outer(np.arange(1, _MOST_TURNS + 1), delays - delays[0])
    return 1 + int(np.abs(cycles - np.rint(cycles)).max(axis=1).clip(0.01).argmin())
