"""What the settings need to know of bodies, and how a user's own scatterers travel in them."""

import base64
import math
from typing import Annotated, NamedTuple

import numpy as np

from beamformer.types import Reals

MAX_SCATTERERS = 100_000  # of one body
SCATTERER_COLUMNS = ("x_m", "y_m", "z_m", "rcs_dbsm")
SCATTERER_LIMITS = (1e6, 1e6, 1e6, 200.0)  # of each column, either way
CAR_LENGTH_M, CAR_WIDTH_M = 4.5, 1.8

Scatterers = Annotated[Reals, "scatterers 4"]


class Body(NamedTuple):
    """A kind of body, in outline."""

    scatterers: int
    radius_m: float  # none of them is further from its place
    rcs_dbsm: float | None = None
    middle_m: float = 0.0  # the height of its echo, if it stands on the ground
    fastest_m_s: float = math.inf


# The cross-sections are the means of 3GPP TR 38.901, for a person and for a vehicle.
BODIES = {
    "point": Body(1, 0.0),
    "pedestrian": Body(14, 2.0, -1.37, 1.15, 7.0),
    "car": Body(36, 3.0, 11.25, 0.65),
}


def pack_scatterers(rows: Scatterers) -> str:
    """As text, which settings carry quickly and exactly: doubles, in Base64."""
    return base64.b64encode(np.ascontiguousarray(rows, "<f8").tobytes()).decode()


def unpack_scatterers(packed: str) -> Scatterers:
    """The inverse of `pack_scatterers`. Raises `ValueError` for any other text."""
    try:
        rows = np.frombuffer(base64.b64decode(packed, validate=True), "<f8").reshape(-1, 4)
    except ValueError:
        rows = np.empty((0, 4))
    if not (0 < len(rows) <= MAX_SCATTERERS and (np.abs(rows) <= SCATTERER_LIMITS).all()):
        raise ValueError("leave it out, and name a CSV file in body")
    return rows
