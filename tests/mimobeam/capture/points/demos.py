"""Packets as TI's demos send them, packed field by field as its headers declare them."""

import math
import struct

MAGIC = struct.pack("<4H", 0x0102, 0x0304, 0x0506, 0x0708)

# 16 loops of two chirps of 100 µs, 50 ms apart. The middle sample is at 77 + 0.04 · 20 GHz.
CONFIG = """
channelCfg 15 5 0
profileCfg 0 77 60 4.25 40 0 0 40 1 64 2000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
frameCfg 0 1 16 0 50 1 0
guiMonitor -1 1 0 0 0 0 0
sensorStart
"""
BIN_M_S = 299_792_458 / 77.8e9 / (2 * 16 * 200e-6)


def packet(number, blocks, version=0x03050004, platform=0xA6843, subframe=0, cycles=0):
    """With a header of 40 bytes, or of 36 without a subframe, and padded to a multiple of 32."""
    body = b"".join(struct.pack("<II", kind, len(data)) + data for kind, data in blocks)
    last = b"" if subframe is None else struct.pack("<I", subframe)
    length = -(-(36 + len(last) + len(body)) // 32) * 32
    header = struct.pack("<7I", version, length, platform, number, cycles % 2**32, 0, len(blocks))
    return (MAGIC + header + last + body).ljust(length, b"\x0f")


def spherical(x, y, z):
    distance = math.hypot(x, y, z)
    return distance, math.atan2(x, y), math.asin(z / distance)


def sdk3(number, points, side=True, more=(), **header):
    """Each point is x, y, z, the velocity and the SNR in dB."""
    blocks = [(1, b"".join(struct.pack("<4f", *point[:4]) for point in points))]
    blocks += [(7, _side_info(points))] * side
    return packet(number, [*blocks * bool(points), (2, bytes(24)), *more], **header)


def _side_info(points):
    return b"".join(struct.pack("<2h", round(10 * point[4]), 400) for point in points)


def sdk2(number, points, platform=0xA1642, **header):
    data = struct.pack("<2H", len(points), 9) + b"".join(
        struct.pack("<HhH3h", 20, round(v / BIN_M_S), 999, *(round(512 * m) for m in (x, y, z)))
        for x, y, z, v, _ in points
    )
    return packet(number, [(1, data), (6, bytes(24))], 0x02010004, platform, **header)


def xwr14xx(number, points, **header):
    return sdk2(number, points, 0xA1443, subframe=None, **header)


def _compressed(points):
    data = struct.pack("<5f", 0.01, 0.02, 0.00028, 0.00025, 0.04)
    for x, y, z, v, snr_db in points:
        distance, azimuth, elevation = spherical(x, y, z)
        steps = elevation / 0.01, azimuth / 0.02, v / 0.00028, distance / 0.00025
        data += struct.pack("<2bh2H", *map(round, steps), round(10 ** (snr_db / 10) / 0.04))
    return data


def people_tracking(number, points):
    return packet(number, [(1020, _compressed(points)), (1010, bytes(112)), (1011, bytes(3))])


def people_counting(number, points):
    """The older layout: no padding, and lengths that count the block's own header."""
    blocks = [(6, _compressed(points)), (7, bytes(4 * len(points)))] if points else []
    body = b"".join(struct.pack("<II", kind, 8 + len(data)) + data for kind, data in blocks)
    fields = 0x03050004, 48 + len(body), 0xA6843, number, 0, 0, 8709, 0, 77, len(blocks), 0
    return MAGIC + struct.pack("<9I2H", *fields) + body


def long_range(number, points):
    data = b"".join(struct.pack("<4f", *spherical(*point[:3]), point[3]) for point in points)
    return packet(number, [(1000, data), (7, _side_info(points))])


def low_power(number, points):
    data = struct.pack("<4f2H", 0.001, 0.002, 0.25, 1, len(points), 0) + b"".join(
        struct.pack("<4h2B", *(round(1000 * m) for m in (x, y, z)), round(500 * v), 4 * snr_db, 9)
        for x, y, z, v, snr_db in points
    )
    return packet(number, [(301, data)], 0x05050002, 0xA6432)


DEMOS = sdk2, xwr14xx, sdk3, people_counting, people_tracking, long_range, low_power
