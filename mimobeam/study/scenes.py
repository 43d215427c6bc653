"""Physical scenes drawn whole, for a study's `draw.scene`. They are for measuring, not tuning."""

import cmath
import math

import numpy as np

from beamformer import InputError
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.text import Table

_FASTEST_M_S = {"pedestrian": 2.0, "car": 15.0, "point": 10.0}
_FAULTS = ("leakage_db", "iq_gain_db", "iq_phase_deg", "phase_noise_dbc_hz", "velocity_m_s")


def check_scene_drawable(scenario: Scenario) -> None:
    """Refuse a scenario that has no physical radar, or that sets what is to be drawn."""
    if not scenario.sensor:
        raise InputError("draw.scene needs a physical radar: give the scenario a [sensor]")
    sensor = scenario.sensor.model_dump(exclude_defaults=True)
    given = [
        key for key in ("target", "targets", "walls", "other_radars") if getattr(scenario, key)
    ]
    for key in given + [f"sensor.{key}" for key in _FAULTS if key in sensor]:
        raise InputError(f"draw.scene would replace {key}; leave out one of the two")


def drawn_scene(base: Scenario, rng: np.random.Generator) -> Scenario:
    """The radar of `base` among one to six targets, two walls and three other radars at most.

    Its receiver has faults. With `detect.moving` it drives, and then has at least one wall.
    """
    assert base.sensor is not None
    sensor, reach_m = base.sensor, base.sensor.gates * base.sensor.gate_m
    driving = bool(base.detect and base.detect.moving)
    table, end_s = base.table(), base.timing.end_s(base.pulses)
    table["sensor"] |= {
        "leakage_db": rng.uniform(0, 30),
        "iq_gain_db": rng.uniform(-0.2, 0.2) * (not sensor.real),
        "iq_phase_deg": rng.uniform(-2, 2) * (not sensor.real),
        "phase_noise_dbc_hz": rng.uniform(-100, -90),
        "velocity_m_s": [0, rng.uniform(3, 25) * driving],
    }
    own_m_s = table["sensor"]["velocity_m_s"][1]
    table["targets"] = [_target(rng, reach_m, own_m_s, end_s) for _ in range(rng.integers(1, 7))]
    table["walls"] = [
        {
            "from_m": [side * rng.uniform(0.06, 0.25) * reach_m, rng.uniform(0, 0.1) * reach_m],
            "to_m": [side * rng.uniform(0.06, 0.25) * reach_m, rng.uniform(0.6, 1.2) * reach_m],
            "reflection_db": rng.uniform(-20, -6),
            "rcs_dbsm_m": rng.uniform(-25, -5),
        }
        for side in rng.permutation([-1, 1])[: rng.integers(driving, 3)]
    ]
    table["other_radars"] = [
        {
            "angle_deg": rng.uniform(-60, 60),
            "slope_mhz_us": rng.uniform(-2, 2) * sensor.slope_mhz_us,
            "period_us": rng.uniform(0.5, 2) * sensor.period_us,
            "inr_db": rng.uniform(10, 40),
        }
        for _ in range(rng.integers(0, 4))
    ]
    return Scenario.model_validate(table)


def _target(rng: np.random.Generator, reach_m: float, own_m_s: float, end_s: float) -> Table:
    """It is in view at `end_s`, and moves in any direction. Places are complex: y + j·x."""
    body = str(rng.choice(list(_FASTEST_M_S)))
    end = cmath.rect(rng.uniform(0.1, 0.9) * reach_m, math.radians(rng.uniform(-50, 50)))
    end += own_m_s * end_s
    velocity = cmath.rect(rng.uniform(0, _FASTEST_M_S[body]), rng.uniform(-math.pi, math.pi))
    places = {0.0: end - velocity * end_s, end_s: end}
    path = [{"time_s": time_s, "x_m": at.imag, "y_m": at.real} for time_s, at in places.items()]
    own = {"rcs_dbsm": rng.uniform(-10, 10)} if body == "point" else {}
    return {"body": body, "path": path, **own}
