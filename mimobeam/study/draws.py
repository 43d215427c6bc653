"""What a study's `draw` changes from trial to trial."""

from typing import Any

import numpy as np

from beamformer import InputError
from mimobeam.settings.scenario import Scenario
from mimobeam.study.scenes import check_scene_drawable, drawn_scene
from mimobeam.study.settings import Draw
from sim.emitter_settings import PER_PULSE, Reflector, Source


def check_drawable(scenario: Scenario, draw: Draw) -> None:
    """Refuse a scenario that fixes what is to be drawn."""
    if draw.scene:
        check_scene_drawable(scenario)
    elif any(source.path for source in scenario.sources):
        raise InputError("draw cannot place a source that has a path; leave out one of the two")
    drawn = ["angle_deg"]
    drawn += ["doppler_hz"] * bool(draw.doppler_hz) + ["gate", "range_m"] * bool(draw.range_m)
    for number, beam in enumerate(scenario.beams):
        for key in drawn:
            if getattr(beam, key) is not None:
                raise InputError(
                    f"beams.{number}.{key} would stay put while draw moves its target; "
                    "unset it, and the beam goes with the first target"
                )
    reflectors = *scenario.all_targets, *scenario.interferers
    if draw.doppler_hz and all(source.swerling_case in PER_PULSE for source in reflectors):
        raise InputError("draw.doppler_hz needs a steady echo, as with target.doppler_hz = 0")
    if draw.range_m and all(source.range_m is None for source in reflectors):
        raise InputError("draw.range_m needs a reflector with a range_m")
    if draw.range_m and (radar := scenario.radar):
        near, far = radar.range_at(0), radar.range_at(radar.gates - 1)
        if not near <= draw.range_m[0] <= draw.range_m[1] <= far:
            raise InputError(
                f"draw.range_m = {list(draw.range_m)} must be within the gates, "
                f"{near:g} to {far:g} m"
            )


def trial_scenario(base: Scenario, draw: Draw | None, trial: int) -> Scenario:
    """Trial n has the same seed, and the same draws, at every point."""
    rng = np.random.default_rng([base.seed, trial])
    scenario = base.model_copy(update={"seed": int(rng.integers(2**63))})
    if draw is None:
        return scenario
    if draw.scene:
        return drawn_scene(scenario, rng)
    (apart,) = rng.spawn(1)  # so that adding a jammer changes no Doppler or range
    look_deg = rng.uniform(*draw.look_deg)
    own_hz = apart.uniform(*draw.doppler_hz) if draw.doppler_hz else None

    def elsewhere() -> float:
        return _away_from(look_deg, draw.separation_deg, draw.angle_deg, rng)

    def placed(source: Source, first: bool = False) -> Source:
        changes: dict[str, Any] = {"angle_deg": look_deg if first else elsewhere()}
        changes["multipath"] = tuple(
            bounce.model_copy(update={"angle_deg": elsewhere()}) for bounce in source.multipath
        )
        if isinstance(source, Reflector):
            if draw.doppler_hz and own_hz is not None and source.swerling_case not in PER_PULSE:
                other_hz = _away_from(own_hz, draw.separation_hz, draw.doppler_hz, apart)
                changes |= {"doppler_hz": own_hz if first else other_hz, "velocity_m_s": None}
                if base.sensor and base.radar:  # only motion shifts a physical echo
                    velocity_m_s = changes["doppler_hz"] * base.radar.wavelength_m / 2
                    changes |= {"doppler_hz": None, "velocity_m_s": velocity_m_s}
            if draw.range_m and source.range_m is not None:
                changes["range_m"] = apart.uniform(*draw.range_m)
        return source.model_copy(update=changes)

    interferers = tuple(map(placed, scenario.interferers))
    jammers = tuple(map(placed, scenario.jammers))
    targets = [placed(target, first=not n) for n, target in enumerate(base.all_targets)]
    return scenario.model_copy(
        update={
            "interferers": interferers,
            "jammers": jammers,
            "target": targets.pop(0) if scenario.target else None,
            "targets": tuple(targets),
            "dsp": scenario.dsp.model_copy(update={"look_deg": look_deg}),
        }
    )


def _away_from(
    centre: float, distance: float, span: tuple[float, float], rng: np.random.Generator
) -> float:
    """Uniform over the span, less what is within the distance of the centre."""
    start, end = np.clip([centre - distance, centre + distance], *span)
    value = rng.uniform(span[0], span[1] - (end - start))
    return float(value + (end - start) * (value >= start))
