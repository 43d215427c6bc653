"""Updates, detections and tracks, as they are published and recorded.

The schemas here, and so the fields of `Update`, are the format.
A key that is added later needs a default.
"""

from typing import Any

import numpy as np
from pydantic import Field

from dsp.points import POINT_DTYPE, TRACK_DTYPE
from dsp.results import Detections, Tracks, Update
from mimobeam.wire import VERSION
from mimobeam.wire.codec import MalformedError, pack, unpack_array
from mimobeam.wire.schema import Index, Published, schema_of

Outcome = Update | Detections | Tracks


UpdateScalars = schema_of(
    Update,
    "UpdateScalars",
    "Topic `update`, without its `weights`.",
    weights=None,
    beam=(Index, 0),
    gate=(Index, 0),
)
SCALAR_KEYS = tuple(UpdateScalars.model_fields)


class FrameScalars(Published):
    """Topic `tracks`, without its columns. An empty frame has only these to say which it is."""

    run: str
    pulse: Index
    frame_number: Index
    frame_time_s: float
    fault: str | None = None


class DetectionScalars(FrameScalars):
    """Topic `detections`, without its columns, `jammers_deg` and `ego_velocity_m_s`."""

    note: str | None = None
    ghosts: dict[str, Index] = Field(default_factory=dict)


def scalars(update: Update) -> dict[str, Any]:
    """An update without its array."""
    fields = {"type": "update", "version": VERSION, **vars(update)}
    del fields["weights"]
    return fields


def encode_update(update: Update) -> bytes:
    """Topic `update`."""
    return pack(scalars(update) | {"weights": update.weights})


def decode_update(fields: dict[str, Any]) -> Update:
    """The update in an unpacked map."""
    checked = UpdateScalars.decode(fields)
    return Update(**vars(checked), weights=unpack_array(fields.get("weights"), "<c16", None))


def frame_fields(found: Detections | Tracks) -> dict[str, Any]:
    """Topic `detections` or `tracks`, whose name is its `type`: an array for each column."""
    fields: dict[str, Any] = {
        "type": "tracks" if isinstance(found, Tracks) else "detections",
        "version": VERSION,
        "run": found.run,
        "pulse": found.pulse,
        "frame_number": found.frame,
        "frame_time_s": found.time_s,
        "fault": found.fault,
    }
    if isinstance(found, Detections):
        fields |= {"note": found.note, "ghosts": found.ghosts, "jammers_deg": found.jammers_deg}
        if found.ego_velocity_m_s is not None:
            fields["ego_velocity_m_s"] = np.array(found.ego_velocity_m_s, float)
    rows = found.rows if isinstance(found, Tracks) else found.points
    return fields | {name: rows[name] for name in rows.dtype.names or ()}


def decode_detections(fields: dict[str, Any]) -> Detections:
    """The detections in an unpacked map."""
    head = DetectionScalars.decode(fields)
    jammers_deg = unpack_array(fields.get("jammers_deg"), "<f8", None, least=0)
    where = head.frame_number, head.pulse, head.frame_time_s
    fields = {"ground_velocity_m_s": fields.get("velocity_m_s")} | fields  # release 0.2 has none
    found = Detections(
        *where, _rows(fields, POINT_DTYPE), jammers_deg, head.fault, head.note, head.run
    )
    found.ghosts = head.ghosts
    if "ego_velocity_m_s" in fields:
        found.ego_velocity_m_s = tuple(unpack_array(fields["ego_velocity_m_s"], "<f8", 2).tolist())
    return found


def decode_tracks(fields: dict[str, Any]) -> Tracks:
    """The tracks in an unpacked map."""
    head = FrameScalars.decode(fields)
    where = head.frame_number, head.pulse, head.frame_time_s
    return Tracks(*where, _rows(fields, TRACK_DTYPE, "coasting"), head.run, head.fault)


def _rows(fields: dict[str, Any], dtype: np.dtype[Any], added: str = "") -> np.ndarray:
    """The column `added`, which release 0.2 does not send, is 0 where it is absent."""
    names = [name for name in dtype.names or () if name != added or name in fields]
    columns = [unpack_array(fields.get(name), dtype[name].str, None, least=0) for name in names]
    if len(set(map(len, columns))) > 1:
        raise MalformedError("the columns differ in length")
    rows = np.zeros(len(columns[0]), dtype)
    for name, column in zip(names, columns, strict=True):
        rows[name] = column
    return rows
