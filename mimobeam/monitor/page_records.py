"""From a run's messages to what the page plots, in the units that are known."""

import base64
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamformer.model.mount import Mount
from dsp.beams.score import decibels
from dsp.results import Detections, Tracks, Update
from dsp.spectra.displays import beampatterns
from mimobeam.nodes.dsp.display_data import turn_phase
from mimobeam.recording import description
from mimobeam.settings.scenario import Scenario
from mimobeam.wire.displays import Display, DopplerSpectra, Maps, Spectrum, TruePositions

Record = dict[str, Any]

_MOST_DB = 327  # what 16 bits of hundredths hold


def packed(levels_db: ArrayLike) -> str:
    """Decibels as 16-bit hundredths in Base64: under half the size of a list in JSON."""
    hundredths = np.rint(100 * np.clip(np.nan_to_num(levels_db), -_MOST_DB, _MOST_DB))
    return base64.b64encode(hundredths.astype("<i2").tobytes()).decode()


def unpacked(text: str) -> list[float]:
    """The inverse of `packed`."""
    return (np.frombuffer(base64.b64decode(text), "<i2") / 100).tolist()


class Records:
    """Without the PRF, times are in pulses; without the gates' spacing, ranges are in gates."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, radar = scenario, scenario.radar
        self._timed, self._unscored = scenario.prf_known, bool(description.without_sinr(scenario))
        self._mount = scenario.mount or Mount()  # the plan is level, and faces as the radar does
        self._near = radar.first_gate_m if radar and radar.gate_m else 0.0
        self._step = radar.gate_m if radar and radar.gate_m else 1.0
        self._per_hz = radar.m_s_per_hz if radar and radar.carrier_ghz else None

    def axes(self) -> Record:
        """The label, unit and decimals of time, Doppler and range, and their extents."""
        scenario, radar = self._scenario, self._scenario.radar
        clock, doppler = _axis("Pulse", "", 1), _axis("Doppler", "cycles a pulse", 1e-3, span=1)
        if self._timed:
            span = scenario.prf_hz * abs(self._per_hz or 1)
            clock = _axis("Time", "s", min(scenario.dsp.update_every / scenario.prf_hz, 0.01))
            named = ("Velocity", "m/s") if self._per_hz else ("Doppler", "Hz")
            doppler = _axis(*named, span / 256, span=span)
        if radar is None or (radar.gates == 1 and not scenario.detect):
            return {"clock": clock, "doppler": doppler, "radar": None}
        ranges = _axis("Range", "m", self._step / 5) if radar.gate_m else _axis("Gate", "", 0.1)
        ranges |= {"first": self._near, "step": self._step, "gates": radar.gates}
        ranges["lines"] = radar.frame_pulses
        ranges["frame"] = scenario.timing.frame_period_s if self._timed else radar.frame_pulses
        return {"clock": clock, "doppler": doppler, "radar": ranges}

    def time(self, message: Update | Detections | Tracks | Display) -> float:
        """Its place on the page's time axis."""
        return message.time_s if self._timed else message.pulse

    def level(self, update: Update) -> float | None:
        """The SINR; without truth, the output power at unit gain towards the look direction."""
        if not self._unscored:
            return update.sinr_db
        gain = update.look_gain
        if gain is None:  # from release 0.1
            steering = self._scenario.array.steering(update.look_deg)
            gain = float(np.abs(np.vdot(update.weights, steering)) ** 2)
        return decibels((update.output_power or 0) / gain) if gain > 0 else None

    def pointing(self, update: Update) -> Record:
        """Where a beam is."""
        return {
            "angle_deg": round(update.look_deg, 2),
            "elevation_deg": round(update.elevation_deg, 2),
            "gate": update.gate,
            "range": self._near + update.gate * self._step,
            "track": update.track if update.following == "tracking" else None,
            "following": update.following,
            "text": description.pointing(update, self._scenario),
            "no_sinr": update.no_sinr,
        }

    def patterns(self, updates: dict[str, Update], names: list[str]) -> Record:
        """One beam's patterns: for each side, a list by method that has None for a missing one.

        They are those for an echo with the beam's Doppler, if transmitters take turns.
        """
        array, latest = self._scenario.array, max(updates.values(), key=lambda u: u.seq)
        gains = {
            name: beampatterns(
                u.weights * turn_phase(self._scenario, u).conj(), array, u.look_deg, u.elevation_deg
            )
            for name, u in updates.items()
        }
        record: Record = {
            side: [packed(gains[name][side]) if name in gains else None for name in names]
            for side in gains[latest.method]
        }
        record |= {"look_deg": latest.look_deg, "elevation_deg": latest.elevation_deg}
        return record | {"time_s": self.time(latest), "own": names.index(next(iter(updates)))}

    def spectrum(self, spectrum: Spectrum, with_eigenvalues: bool) -> Record:
        """A column of the spatial waterfall."""
        record = spectrum.model_dump(include={"pulse", "sources"})
        record |= {"time_s": self.time(spectrum), "power_db": packed(spectrum.power_db)}
        return record | (
            {"eigenvalues_db": packed(spectrum.eigenvalues_db)} if with_eigenvalues else {}
        )

    def doppler(self, spectra: DopplerSpectra) -> Record:
        """A column of the spectrogram, which is of the first method."""
        return {
            "time_s": self.time(spectra),
            "own": next(iter(spectra.methods), None),
            "methods": {name: packed(self._rising(db)) for name, db in spectra.methods.items()},
            "conventional": packed(self._rising(spectra.conventional)),
        }

    def maps(self, maps: Maps) -> Record:
        """Both range–Doppler maps, and the level of their strongest cell."""
        record = maps.model_dump(exclude={"run", "pulse"})
        for side in ("before", "after"):
            levels = np.frombuffer(record[side], np.uint8).reshape(maps.lines, maps.gates)
            levels = self._rising(levels, pooled=maps.lines_pooled > 1)
            record[side] = base64.b64encode(levels.tobytes()).decode()
        top = int(np.frombuffer(maps.before + maps.after, np.uint8).max())
        return record | {"time_s": self.time(maps), "top_db": maps.low_db + top * maps.step_db}

    def _rising(self, bins: ArrayLike, pooled: bool = False) -> np.ndarray:
        """Doppler bins from the most negative, in the order of the page's axis of velocity."""
        bins = np.asarray(bins)
        if not (self._timed and (self._per_hz or 1) < 0):
            return bins
        return np.roll(bins[::-1], int(len(bins) % 2 == 0 and not pooled), axis=0)

    def detections(self, found: Detections, most: int) -> Record:
        """The strongest points, as rows of x, y, range, Doppler, SNR, azimuth and elevation."""
        points = found.points[np.argsort(-found.points["snr_db"])[:most]]
        with np.errstate(all="ignore"):
            slant = self._near + points["gate"] * self._step
            bearing, above = np.deg2rad(
                self._mount.upright(points["angle_deg"], points["elevation_deg"])
            )
            ground = slant * np.cos(np.nan_to_num(above))
            columns = [ground * np.sin(bearing), ground * np.cos(bearing), slant]
            columns += [points["doppler_hz"] * (self._per_hz or 1)]
            columns += [points[name] for name in ("snr_db", "angle_deg", "elevation_deg")]
            rows = np.column_stack(columns).round(3).tolist()
        return {
            "time_s": self.time(found),
            "count": len(found.points),
            "points": rows,
            "jammers_deg": [angle for angle in found.jammers_deg.tolist() if abs(angle) <= 90],
            "remark": f"this frame was not searched: {found.fault}" if found.fault else found.note,
        }

    def tracks(self, tracks: Tracks, most: int) -> Record:
        """Rows of number, x, y and their rates."""
        rows = tracks.rows[["track", "x_m", "y_m", "vx_m_s", "vy_m_s"]][:most].copy()
        for x, y in ("x_m", "y_m"), ("vx_m_s", "vy_m_s"):
            rows[x], rows[y] = self._mount.yawed(rows[x], rows[y], back=True)
        rounded = [[round(n, 3) for n in row] for row in rows.tolist()]
        return {"time_s": self.time(tracks), "rows": rounded}

    def truth(self, truth: TruePositions) -> Record:
        """Each source's bearing, and its distance over the ground if it has one."""
        sources = []
        for source in truth.sources:
            direction = np.array([source.angle_deg, source.elevation_deg])
            angle_deg, above_deg = map(float, self._mount.upright(*direction))
            ground = source.range_m and round(source.range_m * math.cos(math.radians(above_deg)), 3)
            sources.append({"angle_deg": round(angle_deg, 2), "ground": ground})
        return {"time_s": self.time(truth), "sources": sources}


def _axis(label: str, unit: str, resolution: float, **more: float) -> Record:
    digits = min(max(math.ceil(-math.log10(resolution)), 0), 9) if resolution > 0 else 9
    return {"label": label, "unit": unit, "digits": digits, **more}
