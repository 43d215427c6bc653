"""Detections held against the truth: the share found, the false alarms and the errors."""

import math
from typing import Annotated, Any

import numpy as np

from beamformer.model.geometry import MimoArray
from beamformer.model.radar import Radar
from beamformer.model.truth import Truth
from beamformer.types import Reals
from dsp.detection.settings import DetectSettings
from dsp.points import Points

MATCH_CELLS = 2.0  # in range and Doppler: half the main lobe of a Hann window
MATCH_BEAMS = 1.0  # in the sine of the azimuth: from the beam's peak to its first null
CLUTTER_BINS = 1.5  # about zero Doppler, where still ground answers

_ERRORS = ("range_error_m", "velocity_error_m_s", "angle_error_deg")
_COUNTS = ("frames", "targets", "found", "wrong_folds", "false_alarms", "last_targets")


class DetectionScore:
    """Running totals of how well points match the targets that were there.

    A point finds a target if it is within two gates, two Doppler bins and a beamwidth of it; each
    finds one at most, the nearest pairs first. A point whose velocity is off by whole folds of the
    Doppler still finds its target, but counts as a wrong fold, with its whole error. Only targets
    that are switched on and within the gates count. Any other point is a false alarm, unless it is
    the echo of an interferer, or of still ground in a scene with clutter.

    A body or a wall is matched by whichever of its parts is nearest, and may have any number of
    points. It has no one place, so it is left out of the errors.

    Args:
        radar: The gates and frames.
        array: Its aperture gives the beamwidth.
        prf_hz: NaN if it is not known.
        settings: Targets outside its `range_m` and `angle_deg` do not count.

    Attributes:
        totals: Plain numbers, which a checkpoint can save and assign.
    """

    def __init__(
        self, radar: Radar, array: MimoArray, prf_hz: float, settings: DetectSettings | None = None
    ) -> None:
        self._radar, self._settings = radar, settings or DetectSettings()
        self._fold_m_s = radar.wavelength_m * prf_hz / 2
        self._bin_hz = prf_hz / radar.frame_pulses
        spread = float(np.std(array.points[:, 0]))
        self._beam = 1 / (math.sqrt(12) * spread) if spread else math.inf
        names = (*_COUNTS, *(f"{name}_{part}" for name in _ERRORS for part in ("squares", "count")))
        self.totals: dict[str, float] = dict.fromkeys(names, 0.0)

    def add(self, points: Points, truth: Truth | None) -> None:
        """Score a frame's points against the one-row truth at its middle, if that is known."""
        if truth is None:
            return
        echoes = [e for e in truth.emitters if e.kind != "jammer" and e.power > 0]
        known = np.array([echo.place for echo in echoes]).reshape(-1, 4)
        gates = self._radar.gate_at(known[:, 0])
        counted = np.array([echo.kind == "target" for echo in echoes], bool)
        counted &= ~((gates < -0.5) | (gates > self._radar.gates - 0.5))
        counted &= self._settings.within_limits(known[:, 0], known[:, 2])
        errors, distances = self._differences(points, known.T[:, :, None])

        totals, explained = self.totals, np.zeros(len(points), bool)
        for number, echo in enumerate(echoes):
            if echo.extent is not None:
                errors[:, number], distances[number] = self._from_parts(points, echo.extent)
                explained |= distances[number] <= 1
                # A point target has the first choice of points, and a wall needs none.
                distances[number] = (1 + distances[number]) / 2 if counted[number] else math.inf
        for number, point in _nearest_pairs(distances):
            explained[point] = True
            if counted[number]:
                totals["found"] += 1
                totals["wrong_folds"] += bool(abs(errors[1, number, point]) > self._fold_m_s / 2)
                for name, error in zip(_ERRORS, errors[:, number, point].tolist(), strict=True):
                    if math.isfinite(error) and echoes[number].extent is None:
                        totals[f"{name}_squares"] += error**2
                        totals[f"{name}_count"] += 1
        explained |= (distances[np.isnan(known[:, 0])] <= 1).any(axis=0)  # it is in every gate
        if truth.clutter is not None:
            explained |= np.abs(points["doppler_hz"]) <= CLUTTER_BINS * self._bin_hz
        totals["frames"] += 1
        totals["last_targets"] = int(counted.sum())
        totals["targets"] += totals["last_targets"]
        totals["false_alarms"] += int((~explained).sum())

    def add_unseen(self, frames: int = 1) -> None:
        """Frames that were lost with their truth. Each misses the targets of the last one known."""
        self.totals["targets"] += frames * self.totals["last_targets"]

    def summary(self) -> dict[str, Any]:
        """`found_share`, `wrong_folds` and `false_alarms` in all, and RMS errors; or None."""
        totals = self.totals
        summary = {
            "found_share": totals["found"] / totals["targets"] if totals["targets"] else None,
            "wrong_folds": int(totals["wrong_folds"]) if totals["frames"] else None,
            "false_alarms": int(totals["false_alarms"]) if totals["frames"] else None,
        }
        for name in _ERRORS:
            count = totals[f"{name}_count"]
            summary[name] = math.sqrt(totals[f"{name}_squares"] / count) if count else None
        return summary

    def _from_parts(self, points: Points, extent: Reals) -> tuple[Reals, Reals]:
        """As `_differences`, from the nearest place in any of a body's boxes."""
        low, high = extent.transpose(1, 2, 0)[..., None]  # each (4, boxes, 1)
        middle = (low[1] + high[1]) / 2
        unfolded = middle + self._folded(points["velocity_m_s"] - middle)
        elevation_deg = np.where(np.isnan(points["elevation_deg"]), low[3], points["elevation_deg"])
        sine = np.sin(
            np.deg2rad(points["angle_deg"])
        )  # a line array's is shortened by the elevation
        sine = sine / np.where(np.isnan(points["elevation_deg"]), np.cos(np.deg2rad(low[3])), 1)
        seen = points["range_m"], unfolded, np.rad2deg(np.arcsin(sine.clip(-1, 1))), elevation_deg
        nearest = np.clip(np.broadcast_arrays(*seen), low, high)
        errors, distances = self._differences(points, nearest)
        box, point = distances.argmin(axis=0), np.arange(len(points))
        return errors[:, box, point], distances[box, point]

    def _folded(self, faster_m_s: Reals) -> Reals:
        return faster_m_s - self._fold_m_s * np.rint(faster_m_s / self._fold_m_s)

    def _differences(
        self, points: Points, known: Annotated[Reals, "4 echoes points"]
    ) -> tuple[Annotated[Reals, "3 echoes points"], Annotated[Reals, "echoes points"]]:
        """The errors, and the largest of them over its tolerance. What is unknown matches."""
        range_m, velocity, angle_deg, elevation_deg = known
        faster = points["velocity_m_s"] - velocity
        closing = self._folded(faster)
        # A line array measures the angle from the plane across it, whatever the elevation.
        sine = np.sin(np.deg2rad(angle_deg)) * np.cos(np.deg2rad(elevation_deg))
        flat = np.isnan(points["elevation_deg"])
        level = np.cos(np.deg2rad(np.where(flat, 0.0, points["elevation_deg"])))
        turn = points["angle_deg"] - np.where(flat, np.rad2deg(np.arcsin(sine)), angle_deg)
        errors = np.array([points["range_m"] - range_m, faster, turn])
        shares = (
            errors[0] / (MATCH_CELLS * (self._radar.gate_m or math.nan)),
            closing / (MATCH_CELLS * self._fold_m_s / self._radar.frame_pulses),
            (np.sin(np.deg2rad(points["angle_deg"])) * level - sine) / (MATCH_BEAMS * self._beam),
        )
        return errors, np.fmax.reduce(np.abs(shares), initial=0.0)


def _nearest_pairs(distances: Reals) -> list[tuple[int, int]]:
    """One-to-one pairs within a distance of 1, taken greedily."""
    rows, columns = np.nonzero(distances <= 1)
    order = np.argsort(distances[rows, columns], kind="stable")
    pairs: dict[int, int] = {}
    used = set()
    for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        if row not in pairs and column not in used:
            pairs[row] = column
            used.add(column)
    return list(pairs.items())
