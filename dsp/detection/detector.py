"""A frame in, points out."""

import math
from typing import TYPE_CHECKING

import numpy as np

from beamformer.errors import InputError
from beamformer.model.geometry import MimoArray
from beamformer.model.mount import Mount
from beamformer.model.radar import Radar
from beamformer.types import Cube, Reals
from dsp.detection.aperture import aperture_of
from dsp.detection.doppler import Map, doppler_spectrum
from dsp.detection.motion.finishing import Finishing, turns_of
from dsp.detection.protocol import FrameResult
from dsp.detection.settings import FEWEST_CELLS, DetectSettings
from dsp.detection.sweep import Sweep, focus
from dsp.points import POINT_DTYPE, Points, make_points

if TYPE_CHECKING:
    from dsp.detection.analysis import FrameAnalysis
    from dsp.detection.measurement.reflectors import ReflectorFinder, Reflectors


class Detector:
    """Finds the reflectors in a frame, at a false-alarm rate that holds under jamming.

    By default each range–Doppler cell x is tested with the adaptive matched filter's maximum over
    direction, |dᴴR⁻¹x|² / dᴴR⁻¹d (Robey et al., 1992), with R learnt from the frame itself. It
    keeps nothing between frames, and threads may share it.

    Args:
        array: The antennas.
        radar: The frame's size, and what turns cells into metres and velocities.
        prf_hz: Pulses a second, or NaN if that is unknown. Doppler and velocity are then NaN.
        settings: The `[detect]` table.
        sweep: Of an FMCW radar. With it, ranges are free of the Doppler shift.
        mount: With `settings.moving`, the radar's velocity is level, and in the ground's axes.

    Attributes:
        cells: The range–Doppler cells in a frame. `pfa` times this is its expected false points.

    Raises:
        InputError: If the frame is too small for the method.
    """

    Settings = DetectSettings

    def __init__(
        self,
        array: MimoArray,
        radar: Radar,
        prf_hz: float,
        settings: DetectSettings | None = None,
        sweep: Sweep | None = None,
        mount: Mount | None = None,
    ) -> None:
        self.array, self.radar, self.prf_hz = array, radar, prf_hz
        self.settings, self.sweep = settings or DetectSettings(), sweep
        self._focus = focus(array, radar)
        self.cells = radar.frame_pulses * radar.gates
        self._check_settings()
        self._delays = radar.delays(array.tx.size).repeat(array.rx.size)
        aperture_of(array.points)  # refuses an array that is too wide to scan
        self._finishing = Finishing(self.settings, radar, prf_hz, mount, turns_of(self._delays))
        self._finishing.check(array)

    def detect(self, cube: Cube, frame: int = 0, time_s: float = 0.0) -> FrameResult:
        """The reflectors and jammers in one frame.

        Args:
            cube: (pulses, gates, channels), after range compression, on any scale.
            frame: Its number, for the points' column.
            time_s: Its middle, likewise.

        Raises:
            InputError: If it has another shape, or holds NaN or infinite values.
        """
        from dsp.detection.dead_elements import cancel_by_chance, silent_channels

        analysis = self._analyse(cube)
        if analysis is None:
            empty = np.zeros(0, POINT_DTYPE), np.zeros(0)
            return self._finishing(FrameResult(*empty, "every sample is zero"))
        found, ghosts, finder = self._reflectors(analysis)
        silent, witnesses = silent_channels(analysis, found, finder.scan.gate_floor)
        if witnesses.any():
            rest = analysis.without(silent)
            again, other_ghosts, other_finder = self._reflectors(rest)
            if not cancel_by_chance(witnesses, (analysis, found), (rest, again)):
                analysis, found, ghosts, finder = rest, again, other_ghosts, other_finder
        points = self._as_points(found, *analysis.aperture.angles_deg(found.sines))
        points["frame"], points["time_s"] = frame, time_s
        if not (self.settings.still or self.settings.moving):
            points = points[~found.still]
        note = "; ".join(filter(None, [analysis.note, self._out_of_focus(points)])) or None
        result = FrameResult(points, analysis.jammers_deg(), note).with_ghosts(ghosts)
        return self._finishing(result, finder.unfolder.motion if finder.unfolder else None)

    def maps(self, cube: Cube) -> tuple[Map, Map]:
        """Range–Doppler maps before and after adaptation, for displays.

        Each cell shows its strongest beam. The first map has fixed beams over the receivers' noise,
        so a jammer lifts all of it. The second is what the method holds against its threshold.

        Args:
            cube: (pulses, gates, channels), as for `detect`.

        Returns:
            Two of (bins, gates), in dB over the floor, from the most negative Doppler bin.
        """
        analysis = self._analyse(cube)
        if analysis is None:
            return np.zeros(cube.shape[:2], np.float32), np.zeros(cube.shape[:2], np.float32)
        return analysis.maps()

    def _analyse(self, cube: Cube) -> "FrameAnalysis | None":
        """None for a frame of zeros."""
        from dsp.detection.analysis import FrameAnalysis

        cube = np.asarray(cube)
        shape = self.radar.frame_pulses, self.radar.gates, self.array.channels
        if cube.shape != shape or cube.dtype.kind not in "cfiu":
            raise InputError(
                f"a frame should hold numbers as (pulses, gates, channels) = {shape}, "
                f"not {cube.dtype} as {cube.shape}"
            )
        spectrum = doppler_spectrum(cube, self._delays)
        return FrameAnalysis(spectrum, self.array, self.settings) if spectrum.least_noise else None

    def _reflectors(
        self, analysis: "FrameAnalysis"
    ) -> tuple["Reflectors", dict[str, int], "ReflectorFinder"]:
        """Those that are no ghosts, how many of each kind are, and what found them."""
        from dsp.detection.ghosts import iq_images, leakage
        from dsp.detection.measurement.reflectors import ReflectorFinder

        finder = ReflectorFinder(
            analysis, self.radar, self._finishing if self.settings.moving else None
        )
        found = finder.find()
        leaked = leakage(found, self.radar, self.sweep)
        images = iq_images(analysis, found, self.sweep) & ~leaked
        crossed = found.crossed & ~(leaked | images)
        ghosts = {"leakage": leaked.sum(), "iq_images": images.sum(), "multipath": crossed.sum()}
        return found.of(~(leaked | images | crossed)), ghosts, finder

    def _out_of_focus(self, points: Points) -> str | None:
        """A warning, if some points lie where real echoes are not plane waves in one gate."""
        least_m, most_sine = self._focus
        places = []
        if self.sweep and (points["range_m"] < least_m).any():
            places.append(f"nearer than {least_m:.2g} m")
        if self.sweep and (np.abs(points["x_m"]) > most_sine * points["range_m"]).any():
            places.append(f"beyond ±{math.degrees(math.asin(most_sine)):.0f}°")
        if not places:
            return None
        return (
            f"the array is out of focus {' and '.join(places)}, so points there may be weak, "
            "misplaced or doubled"
        )

    def _as_points(self, found: "Reflectors", angle_deg: Reals, elevation_deg: Reals) -> Points:
        pulses = self.radar.frame_pulses
        doppler_hz = found.bins * (self.prf_hz / pulses if pulses > 1 else math.nan)
        snr_db = 10 * np.log10(found.snr)
        gates = found.gates - (self.sweep.doppler_shift(doppler_hz) if self.sweep else 0)
        points = make_points(self.radar, gates, doppler_hz, angle_deg, elevation_deg, snr_db)
        points["gate"] = found.gates  # where the echo is in the cube
        return points

    def _check_settings(self) -> None:
        radar, settings = self.radar, self.settings
        settings.check_built_in("detect")
        if self.prf_hz <= 0 or self.prf_hz == math.inf:
            raise InputError(f"prf_hz is {self.prf_hz}, and should be positive, or NaN if unknown")
        if radar.tx_delays is not None and len(radar.tx_delays) != self.array.tx.size:
            raise InputError(
                f"radar.tx_delays has {len(radar.tx_delays)} values, "
                f"and should have one for each of the {self.array.tx.size} transmitters"
            )
        if self.cells < FEWEST_CELLS:
            raise InputError(
                f"a frame of {radar.frame_pulses} pulses × {radar.gates} gates is too small to "
                f"train on: detection needs {FEWEST_CELLS} cells, as with "
                f"radar.frame_pulses = {math.ceil(FEWEST_CELLS / radar.gates)}"
            )
        if settings.method == "stap" and radar.gates < FEWEST_CELLS:
            raise InputError(
                f'detect.method = "stap" trains over the gates, and {radar.gates} are too few: '
                f'it needs {FEWEST_CELLS}. Try detect.method = "adaptive"'
            )
        if not settings.still and radar.frame_pulses == 1:
            raise InputError(
                "detect.still = false needs Doppler, and radar.frame_pulses = 1 gives none: "
                "use longer frames, or detect.still = true"
            )
