"""The truth, as it travels beside the snapshots."""

from typing import Any, get_args

import numpy as np

from beamformer import MimoArray
from beamformer.model.truth import Echoes, EmitterTruth, Kind, Truth
from mimobeam.support.errors import printable
from mimobeam.wire.codec import MalformedError, pack, unpack, unpack_array

_MAX_EMITTERS = 1024
_MAX_REASON = 200
_REQUIRED = ("kind", "power", "angle_deg", "tx", "rx")
_OPTIONAL = ("elevation_deg", "range_m", "velocity_m_s")  # left out where unknown


class TruthCodec:
    """Remembers the last truth in each direction, since most scenes repeat it block after block."""

    def __init__(self, array: MimoArray) -> None:
        self._tx, self._rx = array.tx.size, array.rx.size
        self._truth: Truth | None = None
        self._packed = b""

    def encode(self, truth: Truth | None) -> bytes:
        """Empty where there is no truth."""
        if truth is not self._truth:
            self._truth, self._packed = truth, pack(_fields(truth)) if truth else b""
        return self._packed

    def decode(self, packed: bytes, pulses: int | None) -> Truth | None:
        """The truth of a block of this many pulses, or of any number."""
        if packed != self._packed:
            self._truth = self._parse(unpack(packed)) if packed else None
            self._packed = packed
        emitters = self._truth.emitters if self._truth and pulses else ()
        if any(len(emitter.angle_deg) not in (1, pulses) for emitter in emitters):
            raise MalformedError("the truth is not as long as its block")
        return self._truth

    def _parse(self, fields: dict[str, Any]) -> Truth:
        emitters = fields.get("tracks")
        if not isinstance(emitters, list) or len(emitters) > _MAX_EMITTERS:
            raise MalformedError("the truth has no list of tracks")
        gain, leakage, clutter = map(fields.get, ("channel_gain", "leakage", "clutter"))
        if gain is not None:
            gain = _moderate(gain, "<c16", self._tx, self._rx)
        if leakage is not None:
            leakage = _moderate(leakage, "<c16", self._tx, self._tx)
            if not np.linalg.eigvalsh(leakage)[0] > 1e-14 * np.abs(leakage).max():
                raise MalformedError("the waveforms' correlation is singular")
        if clutter is not None:
            clutter = _moderate(clutter, "<c16", None, self._tx * self._rx)
        echoes, no_sinr = fields.get("echoes"), fields.get("no_sinr")
        if no_sinr is not None and not (isinstance(no_sinr, str) and len(no_sinr) <= _MAX_REASON):
            raise MalformedError("the reason for no SINR is not a short text")
        physical = None if echoes is None else self._echoes(echoes), no_sinr and printable(no_sinr)
        return Truth(tuple(map(self._emitter, emitters)), gain, leakage, clutter, *physical)

    def _echoes(self, fields: Any) -> Echoes:
        if not isinstance(fields, dict):
            raise MalformedError("the echoes are not a map")
        owner = _moderate(fields.get("owner"), "<f8", None, least=0)
        shape = len(owner), self._tx * self._rx
        doppler, gate = (
            _moderate(fields.get(k), "<f4", *shape, least=0) for k in ("doppler", "gate")
        )
        peak = _moderate(fields.get("peak"), "<c8", *shape, least=0)
        return Echoes(owner.clip(-1, 2**31).astype(int), doppler, gate, peak)

    def _emitter(self, fields: Any) -> EmitterTruth:
        if not isinstance(fields, dict) or fields.get("kind") not in get_args(Kind):
            raise MalformedError("a track is of no known kind")
        power = fields.get("power")
        if not isinstance(power, int | float) or not 0 <= power < 1e30:
            raise MalformedError("a track has no power")
        angle_deg = _moderate(fields.get("angle_deg"), "<f8", None)
        rows = len(angle_deg)
        tx = _moderate(fields.get("tx"), "<c16", rows, None, self._tx)
        rx = _moderate(fields.get("rx"), "<c16", rows, tx.shape[1], self._rx)
        more = {key: _moderate(fields[key], "<f8", rows) for key in _OPTIONAL if key in fields}
        if "extent" in fields:
            more["extent"] = _moderate(fields["extent"], "<f8", None, 2, 4)
        fading = fields.get("fading_paths", 0)
        if type(fading) is not int or not 0 <= fading < tx.shape[1]:
            raise MalformedError("a track's fading paths are not among its paths")
        return EmitterTruth(fields["kind"], power, angle_deg, tx, rx, **more, fading_paths=fading)


def _fields(truth: Truth) -> dict[str, Any]:
    emitters = [
        {
            key: value
            for key in (*_REQUIRED, *_OPTIONAL, "extent")
            if (value := getattr(e, key)) is not None
        }
        | ({"fading_paths": e.fading_paths} if e.fading_paths else {})
        for e in truth.emitters
    ]
    fields = {"tracks": emitters, "channel_gain": truth.channel_gain, "leakage": truth.leakage}
    echoes = truth.echoes and vars(truth.echoes) | {"owner": truth.echoes.owner.astype(float)}
    more = {"clutter": truth.clutter, "echoes": echoes, "no_sinr": truth.no_sinr}
    return fields | {key: value for key, value in more.items() if value is not None}


def _moderate(packed: Any, dtype: str, *shape: int | None, least: int = 1) -> np.ndarray:
    """An array whose values are small enough that scoring cannot overflow."""
    array = unpack_array(packed, dtype, *shape, least=least)
    if not np.abs(array.view(array.real.dtype)).max(initial=0) < 1e20:
        raise MalformedError("the truth is not finite")
    return array
