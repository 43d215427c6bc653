"""Whether a chirp, a carrier and an array can be a radar's, and if not, which unit was meant.

What cannot be is refused. What is only unlikely gives a warning, since an unusual radar must run.
The functions take plain numbers, so that a capture and a simulated sensor can share them.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from beamformer.errors import InputError
from beamformer.model.geometry import LinearArray, MimoArray
from beamformer.model.radar import SPEED_OF_LIGHT_M_S

Values = Mapping[str, float]

# For each key: a typical value, and the factor from each unit that may be mistaken for its own.
UNITS: dict[str, tuple[float, dict[str, float]]] = {
    "carrier_ghz": (30, {"MHz": 1e-3, "kHz": 1e-6, "Hz": 1e-9}),
    "slope_mhz_us": (30, {"GHz/µs": 1e3, "kHz/µs or GHz/s": 1e-3, "MHz/s": 1e-6, "Hz/s": 1e-12}),
    "sample_rate_msps": (5, {"Gsps": 1e3, "ksps": 1e-3, "samples a second": 1e-6}),
    "period_us": (100, {"seconds": 1e6, "ms": 1e3, "ns": 1e-3}),
    "frame_period_ms": (50, {"seconds": 1e3, "µs": 1e-3}),
    "frame_period_s": (0.05, {"ms": 1e-3, "µs": 1e-6}),
}
ROUNDING = 1.02  # by which figures that were rounded may contradict one another

_HIGHEST_GHZ = 1000.0
_SHORTEST_US = 1.0
_LONGEST_FRAME_S = 5.0
_MOST_OVERSAMPLING = 100.0  # the sample rate over the sweep, which no beat frequency can exceed
_NARROWEST = 1e-4  # the sweep over the carrier, of a radar that samples as fast as it sweeps wide
_MOST_PADDING = 16.0
_CROWDED, _CLOSE, _SPARSE = 0.1, 0.2, 0.9  # spacings, in wavelengths
_ABOUT_HALF = (0.4, 0.6)


class _Fault(NamedTuple):
    text: str
    impossible: bool = False
    needs_a_unit: bool = False  # it is worth a warning only if another unit would mend it


def check_chirp(
    chirp: Values,
    samples: int | None,
    frame_chirps: int | None = None,
    prefix: str = "",
    exact: bool = True,
) -> list[str]:
    """Warnings of what is unlikely in an FMCW chirp.

    Its N samples take N/fs, which must fit in the period, and sweep B = slope·N/fs, which must be
    under twice the carrier. A frame's chirps must fit in the frame's period.

    Args:
        chirp: Those that are known of `carrier_ghz`, `slope_mhz_us`, `sample_rate_msps`,
            `period_us` and `frame_period_ms`.
        samples: N, if it is known.
        frame_chirps: The chirps in a frame, over all transmitters, if that is known.
        prefix: The keys' table, with its dot, for the messages.
        exact: False if N may include padding. Then only a far greater N is doubted.

    Raises:
        InputError: If no radar can send such a chirp.
    """
    return _judged(
        chirp, lambda values: _chirp_faults(values, samples, frame_chirps, prefix, exact), prefix
    )


def check_radar(radar: Values, frame_s: float) -> list[str]:
    """Warnings of a carrier or a frame period that seems to be in another unit.

    Args:
        radar: Those that are given of `carrier_ghz` and `frame_period_s`.
        frame_s: How long a frame's pulses take.
    """

    def faults(values: Values) -> Iterator[_Fault]:
        yield from _carrier_faults(values, "radar.")
        if period_s := values.get("frame_period_s"):
            setting = f"radar.frame_period_s = {period_s:g}"
            yield from _frame_faults(setting, period_s, frame_s)

    return _judged(radar, faults, "radar.")


def check_positions(array: MimoArray, carrier_ghz: float | None) -> list[str]:
    """A warning if the antennas' positions seem to be lengths, and not wavelengths.

    Antennas do not fit within a tenth of a wavelength of one another. A wider spacing is doubted
    only if it is unusual, and would be about half a wavelength in metres, cm or mm.
    """
    sides = {"tx": array.tx, "rx": array.rx}
    steps = {name: step for name, side in sides.items() if (step := _spacing(side))}
    if not steps:
        return []
    step = min(steps.values())
    wavelength_m = SPEED_OF_LIGHT_M_S / 1e9 / (carrier_ghz or math.nan)
    scales = {"metres": 1 / wavelength_m, "cm": 1e-2 / wavelength_m, "mm": 1e-3 / wavelength_m}
    fitting = [u for u, scale in scales.items() if _ABOUT_HALF[0] < step * scale < _ABOUT_HALF[1]]
    aliased = abs(np.exp(2j * np.pi * array.points[:, 0] / step).mean()) > 0.9
    if step < _CROWDED or (step < _CLOSE and fitting):
        alike = max(0.5, 2 * step * max(array.tx.size, array.rx.size))  # or it is in wavelengths
        problem, doubted = "closer than antennas fit", [n for n in steps if steps[n] < alike]
    elif step > _SPARSE and aliased and fitting:
        problem, doubted = "so that several directions look alike", list(steps)
    else:
        return []
    unit = (*fitting, "metres")[0]
    remedy = "divide them by the wavelength"
    if carrier_ghz:
        remedy = "write " + ", ".join(_rescaled(n, sides[n], scales[unit]) for n in doubted)
    return [
        f"the antennas of array.{min(steps, key=steps.__getitem__)} are {step:.3g} wavelengths "
        f"apart, {problem}. Positions are in wavelengths: if these are in {unit}, {remedy}"
    ]


def likely_unit(key: str, value: float, prefix: str = "") -> str:
    """A sentence to append, which names the unit that makes a value most typical; or nothing."""
    typical, factors = UNITS.get(key, (1, {}))
    misses = {
        unit: abs(math.log(value) + math.log(factor / typical))
        for unit, factor in ({"": 1.0} | factors).items()
    }
    unit = min(misses, key=misses.__getitem__)
    return _remedy({key: value}, {key: unit}, prefix) if unit else ""


def _chirp_faults(
    chirp: Values, samples: int | None, frame_chirps: int | None, prefix: str, exact: bool
) -> Iterator[_Fault]:
    def setting(key: str) -> str:
        return f"{prefix}{key} = {chirp[key]:g}"

    rate, period_us = chirp.get("sample_rate_msps"), chirp.get("period_us")
    slack = ROUNDING if exact else _MOST_PADDING
    if samples and rate:
        taken = f"{samples} samples at {setting('sample_rate_msps')}"
        if period_us and samples / rate > period_us * slack:
            text = f"{setting('period_us')} is shorter than a chirp: {taken} take"
            yield _Fault(f"{text} {samples / rate:.4g} µs", impossible=exact)
        if "slope_mhz_us" in chirp:
            sweep_mhz = chirp["slope_mhz_us"] * samples / rate
            sweep = f"{setting('slope_mhz_us')} sweeps {sweep_mhz:.4g} MHz in {taken}"
            carrier_mhz = 1e3 * chirp.get("carrier_ghz", math.nan)
            narrow = sweep_mhz < min(2 * rate, _NARROWEST * carrier_mhz) and carrier_mhz > 0
            if sweep_mhz > 2 * carrier_mhz * slack:
                text = f"{sweep}, which around {setting('carrier_ghz')} would reach below 0 Hz"
                yield _Fault(text, impossible=exact)
            elif sweep_mhz > 1e2 * _HIGHEST_GHZ:
                yield _Fault(f"{sweep}, which is more than radars do")
            elif narrow or rate > _MOST_OVERSAMPLING * sweep_mhz:
                bin_m = SPEED_OF_LIGHT_M_S / 2e6 / max(sweep_mhz, 1e-300)
                text = f"{sweep}, so a range bin is {bin_m:.4g} m wide"
                yield _Fault(text, needs_a_unit=True)
    yield from _carrier_faults(chirp, prefix)
    if period_us and period_us < _SHORTEST_US:
        yield _Fault(
            f"{setting('period_us')} is shorter than radars' chirps are",
            impossible=period_us < 1e-3,
        )
    if period_us and frame_chirps and "frame_period_ms" in chirp:
        length_s = frame_chirps * period_us / 1e6
        made_of = f"{frame_chirps} chirps at {setting('period_us')}"
        period_s = chirp["frame_period_ms"] / 1e3
        yield from _frame_faults(setting("frame_period_ms"), period_s, length_s, made_of)


def _carrier_faults(values: Values, prefix: str) -> Iterator[_Fault]:
    if (carrier_ghz := values.get("carrier_ghz", 0)) > _HIGHEST_GHZ:
        yield _Fault(f"{prefix}carrier_ghz = {carrier_ghz:g} is over a terahertz")


def _frame_faults(
    setting: str, period_s: float, length_s: float, made_of: str = "pulses"
) -> Iterator[_Fault]:
    frame = f"{made_of} take {1e3 * length_s:.4g} ms"
    if period_s < length_s * (1 - 1e-6):
        yield _Fault(f"{setting} is shorter than a frame, whose {frame}", impossible=True)
    elif period_s >= _LONGEST_FRAME_S:
        text = f"{setting} puts {period_s:g} s between frames, whose {frame}"
        yield _Fault(text, needs_a_unit=True)


def _judged(values: Values, faults: Callable[[Values], Iterator[_Fault]], prefix: str) -> list[str]:
    """The gravest fault, with the fewest changes of unit that would leave none."""
    found = sorted(faults(values), key=lambda fault: (not fault.impossible, fault.needs_a_unit))
    if not found:
        return []
    options = {key: _nearer_units(key, values[key]) for key in UNITS if key in values}
    mending = []
    for choice in product(*options.values()):
        units = {key: unit for key, unit in zip(options, choice, strict=True) if unit}
        mended = {**values, **{key: values[key] * UNITS[key][1][u] for key, u in units.items()}}
        # With enough changes of unit, any unusual radar turns into a usual one.
        allowed = len(units) <= len(found) or not found[0].needs_a_unit
        if allowed and not any(faults(mended)):
            oddness = sum(abs(math.log(mended[key] / UNITS[key][0])) for key in options)
            mending.append((len(units), oddness, _remedy(values, units, prefix)))
    remedy = min(mending)[2] if mending else ""
    if found[0].impossible:
        raise InputError(found[0].text + remedy)
    return [found[0].text + remedy] if remedy or not found[0].needs_a_unit else []


def _nearer_units(key: str, value: float) -> list[str]:
    """The key's own unit, as "", and those that would bring its value nearer to a typical one."""
    typical, factors = UNITS[key]
    miss = math.log(value) - math.log(typical)
    return ["", *(u for u, factor in factors.items() if abs(miss + math.log(factor)) < abs(miss))]


def _remedy(values: Values, units: Mapping[str, str], prefix: str) -> str:
    guesses = [f"{values[key]:g} is in {unit}" for key, unit in units.items()]
    keys = [f"{prefix}{key} = {values[key] * UNITS[key][1][unit]:g}" for key, unit in units.items()]
    return f". If {' and '.join(guesses)}, write {', '.join(keys)}"


def _spacing(side: LinearArray) -> float:
    """The median distance from an antenna to its nearest neighbour; 0 if there is only one."""
    points = np.unique(side.points.view(complex))
    if len(points) < 2:
        return 0.0
    return float(np.median(np.sort(np.abs(points[:, None] - points), axis=1)[:, 1]))


def _rescaled(name: str, side: LinearArray, scale: float) -> str:
    if side.positions is None:
        return f"array.{name}.spacing = {side.spacing * scale:.4g}"
    return f"array.{name}.positions = {(np.array(side.positions) * scale).round(3).tolist()}"
