import numpy as np
import pytest

from beamformer.errors import InputError
from dsp.spectra.directions import (
    bartlett_spectrum,
    capon_spectrum,
    count_sources,
    music_spectrum,
    sample_covariance,
)

ANGLES = np.linspace(-90, 90, 361)


def line(angles, channels=12):
    return np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles)), np.arange(channels)))


def snapshots(angles, count, power=100, seed=0):
    draws = np.random.default_rng(seed).normal(size=(count, 12 + len(angles), 2)) @ [1, 1j] / 2**0.5
    return draws[:, :12] + power**0.5 * draws[:, 12:] @ line(angles)


def peaks(spectrum, count):
    inner = np.flatnonzero((spectrum[1:-1] > spectrum[:-2]) & (spectrum[1:-1] > spectrum[2:])) + 1
    return sorted(ANGLES[inner[np.argsort(-spectrum[inner])[:count]]])


@pytest.mark.parametrize("spectrum", [bartlett_spectrum, capon_spectrum])
def test_a_lone_source_peaks_at_its_power_plus_the_beams_noise(spectrum):
    source = line([20])
    found = spectrum(5 * source.T @ source.conj() + np.eye(12), line(ANGLES))
    assert ANGLES[found.argmax()] == 20
    assert found.max() == pytest.approx(5 + 1 / 12)


def test_capon_and_music_part_what_bartlett_cannot():
    covariance, steering = sample_covariance(snapshots([10, 15], 500)), line(ANGLES)
    assert peaks(capon_spectrum(covariance, steering), 2) == [10, 15]
    assert peaks(music_spectrum(covariance, steering, 2), 2) == [10, 15]
    assert 11 < peaks(bartlett_spectrum(covariance, steering), 1)[0] < 14


@pytest.mark.parametrize("size", [3, 40])
def test_a_stack_follows_the_formulas(size):
    data = np.array([snapshots([seed, -30], 50, seed=seed) for seed in range(size)])
    stack, steering = sample_covariance(data), line(ANGLES)
    noise = np.linalg.svd(data[2].T)[0][:, 2:]
    loaded = stack[2] + 0.1 * np.mean(abs(data[2]) ** 2) * np.eye(12)
    capon = 1 / np.einsum("dn,nd->d", steering.conj(), np.linalg.solve(loaded, steering.T)).real
    bartlett = np.mean(abs(data[2] @ steering.conj().T / 12) ** 2, axis=0)
    music = 12 / np.sum(abs(steering.conj() @ noise) ** 2, axis=1)
    assert capon_spectrum(stack, steering, 0.1)[2] == pytest.approx(capon)
    assert bartlett_spectrum(stack, steering)[2] == pytest.approx(bartlett)
    assert music_spectrum(stack, steering, count_sources(stack, 50))[2] == pytest.approx(music)


@pytest.mark.parametrize("count", [8, 30, 1000])
@pytest.mark.parametrize("angles", [[], [5], [-30, 0, 25]])
def test_sources_are_counted(angles, count):
    assert count_sources(sample_covariance(snapshots(angles, count)), count) == len(angles)


@pytest.mark.parametrize("precision", [np.complex64, np.complex128])
@pytest.mark.parametrize("size", [1, 20])
def test_a_covariance_without_noise_or_anything_gives_finite_spectra(precision, size):
    stack = sample_covariance(np.array([line([20]), 0 * line([20])] * size, precision))
    found = capon_spectrum(stack, line(ANGLES))
    assert ANGLES[found[0].argmax()] == 20
    assert (found[0] > 0).all() and not found[1].any()
    assert list(count_sources(stack, 100)[:2]) == [1, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bartlett_spectrum(np.eye(4), line(ANGLES)), r"\(directions, 4\)"),
        (lambda: capon_spectrum(np.ones((3, 12)), line(ANGLES)), "channels, channels"),
        (lambda: capon_spectrum(np.eye(12) * np.nan, line(ANGLES)), "NaN"),
        (lambda: capon_spectrum(np.eye(12), line(ANGLES), -1), "loading is -1"),
        (lambda: music_spectrum(np.eye(12), line(ANGLES), 12), "from 0 to 11"),
        (lambda: count_sources(np.eye(12), 0), "snapshots is 0"),
        (lambda: sample_covariance(np.ones(5)), "snapshots, channels"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
