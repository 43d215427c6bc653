"""What detection theory expects of a frame. It uses the truth, and none of the detector's code."""

import math
from typing import NamedTuple

import numpy as np

from beamformer import MimoArray, Radar
from beamformer.model.radar import noise_bandwidth
from beamformer.model.truth import EmitterTruth, Truth
from beamformer.types import Matrix, Vector
from dsp.detection.theory import DOPPLER_WINDOW, curve_length, detection_probability, scan_threshold
from mimobeam.settings.scenario import Scenario
from sim.emitter_settings import PER_PULSE

_STEP_DEG = 1e-4  # of a numerical derivative


class Expected(NamedTuple):
    """Means over a frame's targets; None where the theory does not hold."""

    integrated_snr_db: float | None = None  # over the frame and the array, before any window
    pd_ideal: float | None = None  # with the interference, cell and direction known, and no window
    pd_theory: float | None = None  # after the windows, straddling cells, and searching over angle
    bound_deg: float | None = None  # Cramér–Rao, on the azimuth


def expected(scenario: Scenario, truth: Truth) -> Expected:
    """For point targets in noise and jamming. Each is taken as if it were the only reflector."""
    radar, array, detect = scenario.radar, scenario.array, scenario.detect
    assert radar is not None and detect is not None
    targets = [
        (target.swerling_case, echo)
        for target, echo in zip(scenario.all_targets, truth.emitters, strict=False)
        if echo.power
        and echo.range_m is not None
        and abs(radar.gate_at(echo.range_m[0]) - (radar.gates - 1) / 2) <= radar.gates / 2
    ]
    if not targets or any(case in PER_PULSE or echo.fading_paths for case, echo in targets):
        return Expected()
    gain = radar.frame_pulses * noise_bandwidth(radar.range_window)
    snr_db = 10 * math.log10(gain * array.channels * np.mean([echo.power for _, echo in targets]))
    beyond_theory = truth.no_sinr or scenario.walls or any(e.extent is not None for _, e in targets)
    if beyond_theory or truth.clutter is not None or truth.leakage is not None:
        return Expected(snr_db)

    whitening, ideal, theory, variances = _whitening(truth, array.rx.size), [], [], []
    searched = None if array.planar else scan_threshold(detect.pfa, curve_length(array, whitening))
    for case, echo in targets:
        white = _whitened(echo.signature(truth.channel_gain)[0], whitening)
        sinr = gain * echo.power * np.vdot(white, white).real
        ideal.append(detection_probability(sinr, -math.log(detect.pfa), case))
        if searched and (kept := _kept_in_a_cell(radar, scenario.prf_hz, echo)):
            theory.append(detection_probability(sinr * kept, searched, case))
        if case == 0:
            variances.append(_azimuth_variance(array, echo, whitening) / (gain * echo.power))
    pd_theory, variance = (float(np.mean(v)) if v else None for v in (theory, variances))
    bound_deg = math.sqrt(variance) if variance and math.isfinite(variance) else None
    return Expected(snr_db, float(np.mean(ideal)), pd_theory, bound_deg)


def _kept_in_a_cell(radar: Radar, prf_hz: float, echo: EmitterTruth) -> float | None:
    """The share of the SNR that the nearest cell has. It needs the echo's Doppler."""
    if echo.range_m is None or echo.velocity_m_s is None or math.isnan(radar.wavelength_m):
        return None
    gate = radar.gate_at(echo.range_m[0])
    doppler_bin = 2 * echo.velocity_m_s[0] / radar.wavelength_m / prf_hz * radar.frame_pulses
    return math.prod(
        float(Radar(range_window=window).gate_response(place - round(place))) ** 2
        / noise_bandwidth(window)
        for window, place in ((radar.range_window, gate), (DOPPLER_WINDOW, doppler_bin))
    )


def _whitening(truth: Truth, receivers: int) -> Matrix:
    """Of noise and jamming, which are alike and independent in every transmit channel."""
    covariance = np.eye(receivers, dtype=complex)
    for emitter in truth.emitters:
        if emitter.kind == "jammer":
            wave = emitter.rx[0].sum(axis=0)
            covariance += emitter.power * np.outer(wave, wave.conj())
    powers, vectors = np.linalg.eigh(covariance)
    return (vectors / np.sqrt(np.maximum(powers, 1))).conj()


def _whitened(vectors: Vector | Matrix, whitening: Matrix) -> Matrix:
    return (vectors.reshape(-1, len(whitening)) @ whitening).reshape(vectors.shape)


def _azimuth_variance(array: MimoArray, echo: EmitterTruth, whitening: Matrix) -> float:
    """In degrees², at unit power: the inverse of 2·Re(ḊᴴP⊥Ḋ) (Stoica and Nehorai, 1989).

    A line array measures the angle from the plane across it. A planar one must find the elevation
    too, which costs some of the azimuth's accuracy.
    """
    at = np.array([echo.angle_deg[0], 0.0 if echo.elevation_deg is None else echo.elevation_deg[0]])
    if not array.planar:
        azimuth, elevation = np.deg2rad(at)
        at = np.array([np.rad2deg(np.arcsin(np.sin(azimuth) * np.cos(elevation))), 0.0])
    steps = _STEP_DEG * np.eye(2)[: 1 + array.planar]
    wave = _whitened(array.steering(*at), whitening)
    change = array.steering(*(at + steps).T) - array.steering(*(at - steps).T)
    slopes = _whitened(change, whitening) / (2 * _STEP_DEG)
    slopes -= np.outer(slopes @ wave.conj(), wave) / np.vdot(wave, wave).real
    try:
        return float(np.linalg.inv(2 * (slopes.conj() @ slopes.T).real)[0, 0])
    except np.linalg.LinAlgError:  # an array with no width
        return math.inf
