"""A tracker of your own: one class, and the entry point in pyproject.toml.

pip install ./examples/plugin
mimobeam run walkers --set track.method=nearest --set track.gate_m=1
"""

import json

import numpy as np
from pydantic import BaseModel, Field

ALPHA, BETA = 0.4, 0.1
COLUMNS = "track", "x_m", "y_m", "vx_m_s", "vy_m_s"


class Nearest:
    """An alpha–beta filter for each track, which takes the nearest point within a gate."""

    class Settings(BaseModel):
        gate_m: float = Field(1.5, gt=0, description="How far a point may be from its track.")
        confirm_hits: int = Field(3, ge=1, description="Points before a track is reported.")
        coast_s: float = Field(0.5, ge=0, description="How long a track lasts without one.")

    def __init__(self, settings: Settings, **radar: object) -> None:
        self.settings, self.memory = settings, {"time_s": 0.0, "numbered": 0, "tracks": []}

    def update(self, points: np.ndarray, time_s: float) -> dict[str, np.ndarray]:
        memory, settings = self.memory, self.settings
        step_s, memory["time_s"] = time_s - memory["time_s"], time_s
        free = np.column_stack([points["x_m"], points["y_m"]])
        tracks = [t for t in memory["tracks"] if time_s - t["seen_s"] <= settings.coast_s]
        for track in tracks:
            place, velocity = np.reshape(track["state"], (2, 2))
            place += velocity * step_s
            apart_m = np.linalg.norm(free - place, axis=1)
            if (near := apart_m <= settings.gate_m).any():
                error, free = free[apart_m.argmin()] - place, free[~near]
                place, velocity = place + ALPHA * error, velocity + BETA * error / step_s
                track.update(hits=track["hits"] + 1, seen_s=time_s)
            track["state"] = [*place, *velocity]
        tracks += [{"state": [*xy, 0, 0], "hits": 1, "seen_s": time_s, "number": 0} for xy in free]
        for track in tracks:
            if not track["number"] and track["hits"] >= settings.confirm_hits:
                track["number"] = memory["numbered"] = memory["numbered"] + 1
        memory["tracks"] = tracks
        rows = np.reshape([[t["number"], *t["state"]] for t in tracks if t["number"]], (-1, 5))
        return dict(zip(COLUMNS, rows.T, strict=True))

    def state(self) -> bytes:
        return json.dumps(self.memory).encode()

    def restore(self, state: bytes) -> None:
        self.memory = json.loads(state)
