"""Keys of a beam that are allowed, but are unlikely to do what the user means."""

import math

from mimobeam.settings.scenario import Scenario


def beam_warnings(scenario: Scenario) -> dict[str, str]:
    """A warning for each such key, by its dotted path."""
    warnings, prf_hz = {}, scenario.prf_hz
    turns = scenario.array.tx.size if scenario.radar and scenario.radar.multiplex == "tdm" else 1
    raised = any(scenario.start_of(target)[2] for target in scenario.all_targets)
    for index, beam in enumerate(scenario.beams):
        if beam.elevation_deg and not (scenario.array.planar or raised):
            key = f"beams.{index}.elevation_deg"
            warnings[key] = (
                f"{key} = {beam.elevation_deg:g} cannot raise the beam, because the array is a "
                "horizontal line; it only draws the beam towards broadside"
            )
        span_hz = turns * prf_hz  # transmitters that take turns tell this many folds apart
        if beam.doppler_hz is not None and abs(beam.doppler_hz) > span_hz / 2:
            key, folded = f"beams.{index}.doppler_hz", math.remainder(beam.doppler_hz, span_hz)
            warnings[key] = (
                f"{key} = {beam.doppler_hz:g} is beyond the ±{span_hz / 2:g} Hz that this radar "
                f"tells apart, and acts as {folded:zg} Hz"
            )
    return warnings
