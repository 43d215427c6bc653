"""A trial of the detectors: one frame, scored against the truth."""

from typing import NamedTuple

from beamformer import InfeasibleError, InputError
from dsp.detection.score import DetectionScore
from dsp.frames import FrameAssembler, FrameFinder
from mimobeam.settings.scenario import Scenario
from mimobeam.study.theory import expected
from sim import Simulator


class Sighting(NamedTuple):
    """One detector in one trial. Errors are RMS over the targets found."""

    fault: str | None
    note: str | None
    cells: int
    targets: int
    found: int
    false_alarms: int
    range_error_m: float | None
    velocity_error_m_s: float | None
    angle_error_deg: float | None
    # As `theory.Expected`:
    integrated_snr_db: float | None
    pd_ideal: float | None
    pd_theory: float | None
    bound_deg: float | None
    wrong_folds: int | None = None  # trials of release 0.2 did not count them


def frame_finder(scenario: Scenario, method: str) -> FrameFinder:
    """The DSP node's own, with this method. Raises `InfeasibleError` if it refuses the frame."""
    assert scenario.radar is not None and scenario.detect is not None
    settings = scenario.detect.model_copy(update={"method": method})
    try:
        return FrameFinder(scenario.array, scenario.radar, scenario.prf_hz, settings)
    except InputError as error:
        raise InfeasibleError(f"{method}: {error}") from None


def search_trial(
    finders: dict[str, FrameFinder], scenario: Scenario, first: int
) -> dict[str, Sighting]:
    """Search the frame that begins at pulse `first`, which is the scenario's last."""
    assert scenario.radar is not None
    assembler = FrameAssembler(scenario.timing)
    (frame,) = (f for block in Simulator(scenario).blocks(first) for f in assembler.add(block))
    assert frame.truth is not None
    sightings, theory = {}, expected(scenario, frame.truth)
    for name, finder in finders.items():
        found = finder.find(frame)
        score = DetectionScore(scenario.radar, scenario.array, scenario.prf_hz)
        score.add(found.points, frame.truth)
        summary = score.summary()
        sightings[name] = Sighting(
            fault=found.fault,
            note=found.note,
            cells=finder.detector.cells,
            **{key: int(score.totals[key]) for key in ("targets", "found", "false_alarms")},
            **{key: summary[key] for key in Sighting._fields if "_error_" in key},
            **theory._asdict(),
            wrong_folds=summary["wrong_folds"],
        )
    return sightings
