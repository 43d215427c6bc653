"""A trial of the detectors: one frame, scored against the truth."""

from typing import NamedTuple

from beamformer import InfeasibleError, InputError
from dsp import DetectSettings
from dsp.detection.score import DetectionScore
from dsp.detection.stage import FrameSearch
from dsp.frames import FrameAssembler
from mimobeam.settings.adjusting import changed_table
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.stages import DETECTION
from mimobeam.settings.validation import validated
from mimobeam.sources.feed import open_feed
from mimobeam.study.theory import expected


class DetectorOutcome(NamedTuple):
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


def frame_search(scenario: Scenario, method: str) -> FrameSearch:
    """The DSP node's own, with this method. Raises `InfeasibleError` if it refuses the frame."""
    assert scenario.radar is not None and scenario.detect is not None
    table = changed_table({"detect": scenario.detect.model_dump()}, {"detect.method": method})
    settings, radar = validated(DetectSettings, table["detect"], "detect."), scenario.radar
    try:
        detector = scenario.model_copy(update={"detect": settings}).stage(DETECTION)
    except InputError as error:
        raise InfeasibleError(f"{method}: {error}") from None
    return FrameSearch(detector, radar, scenario.prf_hz, scenario.mount)


def search_trial(
    searches: dict[str, FrameSearch], scenario: Scenario, first: int
) -> dict[str, DetectorOutcome]:
    """Search the frame that begins at pulse `first`, which is the scenario's last."""
    assert scenario.radar is not None
    assembler = FrameAssembler(scenario.timing)
    (frame,) = (f for block in open_feed(scenario, start=first) for f in assembler.add(block))
    assert frame.truth is not None
    outcomes, theory = {}, expected(scenario, frame.truth)
    for name, search in searches.items():
        found = search(frame)
        score = DetectionScore(scenario.radar, scenario.array, scenario.prf_hz, scenario.detect)
        score.add(found.points, frame.truth)
        summary = score.summary()
        outcomes[name] = DetectorOutcome(
            fault=found.fault,
            note=found.note,
            cells=scenario.radar.frame_pulses * scenario.radar.gates,
            **{key: int(score.totals[key]) for key in ("targets", "found", "false_alarms")},
            **{key: summary[key] for key in DetectorOutcome._fields if "_error_" in key},
            **theory._asdict(),
            wrong_folds=summary["wrong_folds"],
        )
    return outcomes
