"""The points in the blocks ("TLVs") of one frame from a TI demo.

The layouts are those of TI's `mmw_output.h`, `dpif_pointcloud.h` and `pcount3D_output.h`, and of
its visualizers. TI's axes are ours: x to the right, y ahead and z up, with azimuth positive towards
x, and velocity positive when receding.
"""

from collections.abc import Callable, Mapping

import numpy as np

from beamformer.types import Reals

Blocks = Mapping[int, bytes]  # by type
Found = dict[str, Reals]  # our columns, or "doppler_bin" in place of the velocity

CARTESIAN, SIDE_INFO, SPHERICAL, COMPRESSED, LOW_POWER = 1, 7, 1000, 1020, 301

_PLACE = "x_m", "y_m", "z_m"
_MOST_Q = 15  # fractional bits of a 16-bit coordinate
_LARGEST = 1e4  # no such radar measures so many metres, or metres a second


def points_in(blocks: Blocks) -> Found | None:
    """None if there is no block of points. Raises ValueError if it cannot be what a demo sent."""
    kind = next((kind for kind in _READERS if kind in blocks), None)
    if kind is None:
        return None
    with np.errstate(all="ignore"):
        found = _READERS[kind](blocks[kind])
    for name, values in found.items():
        if name not in ("snr_db", "doppler_bin") and not (np.abs(values) < _LARGEST).all():
            raise ValueError(f"{name} is not a measurement")
    if kind in (CARTESIAN, SPHERICAL) and "velocity_m_s" in found and SIDE_INFO in blocks:
        side = _records(blocks[SIDE_INFO], snr="<i2", noise="<i2")
        if len(side["snr"]) == len(found["velocity_m_s"]):
            found["snr_db"] = side["snr"] / 10
    return found


def _cartesian(data: bytes) -> Found:
    """SDK 3 sends floats. SDK 2 sends a count and a Q format, and then 16-bit words.

    One point has 16 bytes in both. As a float, that count and Q format would be under 1e-38.
    """
    count, q = np.frombuffer(data[:4].ljust(4, b"\xff"), "<u2").tolist()
    if len(data) != 4 + 12 * count or q > _MOST_Q:
        return _records(data, x_m="<f4", y_m="<f4", z_m="<f4", velocity_m_s="<f4")
    words = _records(data[4:], gate="<u2", bin="<i2", peak="<u2", x_m="<i2", y_m="<i2", z_m="<i2")
    return {name: words[name] / 2**q for name in _PLACE} | {"doppler_bin": words["bin"]}


def _spherical(data: bytes) -> Found:
    floats = _records(data, range="<f4", azimuth="<f4", elevation="<f4", velocity="<f4")
    return _from_spherical(floats)


def _compressed(data: bytes) -> Found:
    """A float for the unit of each field, and then the points. The SNR is a ratio of powers."""
    units = np.frombuffer(data, "<f4", 5).tolist()
    steps = _records(
        data[20:], elevation="i1", azimuth="i1", velocity="<i2", range="<u2", snr="<u2"
    )
    values = {name: steps[name] * unit for name, unit in zip(steps, units, strict=True)}
    snr_db = 10 * np.log10(values["snr"])
    return _from_spherical(values) | {"snr_db": np.where(np.isfinite(snr_db), snr_db, np.nan)}


def _low_power(data: bytes) -> Found:
    """The units of place, velocity, SNR in dB and noise, two counts, and then the points."""
    metres, velocity_m_s, snr_db = np.frombuffer(data, "<f4", 5)[:3].tolist()
    steps = _records(data[20:], x_m="<i2", y_m="<i2", z_m="<i2", v="<i2", snr="u1", noise="u1")
    if not abs(snr_db) < _LARGEST:
        raise ValueError("the SNR has no unit")
    place = {name: steps[name] * metres for name in _PLACE}
    return place | {"velocity_m_s": steps["v"] * velocity_m_s, "snr_db": steps["snr"] * snr_db}


def _from_spherical(values: Found) -> Found:
    return {
        "range_m": values["range"],
        "angle_deg": np.degrees(values["azimuth"]),
        "elevation_deg": np.degrees(values["elevation"]),
        "velocity_m_s": values["velocity"],
    }


def _records(data: bytes, **fields: str) -> Found:
    """Each field of packed records, as floats. Raises ValueError if a record is not whole."""
    records = np.frombuffer(data, list(fields.items()))
    return {name: records[name].astype(float) for name in fields}


_READERS: dict[int, Callable[[bytes], Found]] = {
    CARTESIAN: _cartesian,
    SPHERICAL: _spherical,
    COMPRESSED: _compressed,
    LOW_POWER: _low_power,
}
