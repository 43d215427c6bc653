"""Scenarios and recordings."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from beamformer import Pulses
from beamformer.model.block import AdcReport
from dsp import Detections, Tracks, Update
from mimobeam.capture.checks.diagnosis import diagnose
from mimobeam.capture.reader import CaptureReader
from mimobeam.inspection import excerpt
from mimobeam.inspection.findings import Findings
from mimobeam.inspection.link_budget import budget_lines
from mimobeam.nodes.pipeline.statistics import BeamStatistics, FrontEndStatistics
from mimobeam.recording import description
from mimobeam.recording.reader import Recording
from mimobeam.settings.scenario import Scenario
from mimobeam.sources.feed import open_feed
from mimobeam.support.formatting import columns, counted, duration
from sim.emitter_settings import Source

_SURVEYED_PULSES = 256


def examine_scenario(scenario: Scenario, bare: bool = False) -> Findings:
    """A capture's layout and returns, or a scene's. A `bare` file has no run to describe."""
    capture, array = scenario.capture, scenario.array
    setup = f"{array.tx.size} tx × {array.rx.size} rx" if bare else description.setup(scenario)
    findings = Findings(scenario.name, [f"{scenario.name}: {setup}"], array=array)
    findings.board = getattr(capture or scenario.sensor, "board", None)
    if capture is None:
        findings.lines.append(f"simulated: {_length(scenario.pulses, scenario)}")
        listed = [source for _, source in scenario.named_sources()]
        listed = listed[len(scenario.all_targets) :] if scenario.sensor else listed  # in the budget
        findings.lines += [f"    {_source(scenario, source)}" for source in listed]
        if scenario.clutter:
            findings.lines.append(f"    clutter at {scenario.clutter.cnr_db:g} dB")
        first = excerpt.of_blocks(scenario, open_feed(scenario), _SURVEYED_PULSES, one_frame=True)
        if scenario.sensor:
            findings.scene = scenario
            findings.lines += [f"    {counted(len(scenario.walls), 'wall')}"] * bool(scenario.walls)
        findings.lines += budget_lines(scenario) if scenario.sensor else _scales(first)
        findings.survey(first, listed=scenario.gates > 1)
        _front_end(findings, first.reports)
    elif capture.endless:
        sender = "GNU Radio" if capture.format == "gnuradio" else "a DCA1000"
        findings.lines.append(f"live from {sender} at {capture.address}")
    else:
        _examine_capture(findings, scenario, CaptureReader(capture, array))
    return findings


def examine_recording(path: Path) -> Findings:
    """Reads all of it, so that damage anywhere is found."""
    recording = Recording(path)
    scenario, beams = recording.scenario, BeamStatistics()
    counts, tracks, lost = Counter[str](), set[int](), 0
    front_end = FrontEndStatistics()
    for event in recording.events():
        if isinstance(event, Pulses):
            counts["pulse"], lost = counts["pulse"] + len(event), event.lost
            front_end.add(event.reports)
        elif isinstance(event, Update):
            counts["update"] += 1
            beams.add([event])
        elif isinstance(event, Detections):
            counts.update({"frame": 1, "point": len(event.points)})
            counts["faulty frame"] += event.fault is not None
        elif isinstance(event, Tracks):
            tracks.update(event.rows["track"].tolist())
        else:
            counts["command"] += 1
    counts.update({"track": len(tracks), "lost pulse": lost})
    others = ("frame", "faulty frame", "point", "track", "command", "lost pulse")
    held = ", ".join(counted(counts[n], n) for n in ("update", *filter(counts.__getitem__, others)))
    first = excerpt.of_blocks(scenario, recording.blocks(), _SURVEYED_PULSES, one_frame=True)
    lines = [
        f"{', '.join(map(str, recording.files))}: a recording of {scenario.name}",
        f"run {recording.run}, made {recording.created} by mimobeam "
        f"{recording.environment.get('mimobeam')}",
        description.setup(scenario),
        f"{_length(counts['pulse'], scenario)}, from pulse {recording.first_pulse}; {held}",
        *_scales(first),
        *description.front_end_lines(front_end.summary),
    ]
    findings = Findings(scenario.name, lines, description.front_end_warnings(front_end.summary))
    findings.board = scenario.capture.board if scenario.capture else None
    if methods := beams.summaries():
        findings.lines += ["", columns(description.summary_table(methods))]
    findings.survey(first, listed=bool(scenario.capture) or scenario.gates > 1)
    return findings


def _examine_capture(findings: Findings, scenario: Scenario, reader: CaptureReader) -> None:
    capture = reader.capture
    files = capture.file[0] + (f" and {len(capture.file) - 1} more" if capture.file[1:] else "")
    lost = f", and {reader.lost:,} lost" * bool(reader.lost)
    rate = f" at {scenario.prf_hz:g} Hz" * scenario.prf_known
    first = excerpt.of_capture(scenario, reader, _SURVEYED_PULSES, one_frame=True)
    findings.lines += [
        f"{files} ({capture.format})",
        f"{counted(reader.pulses, 'pulse')} in {counted(reader.frames, 'frame')}{rate}{lost}; "
        f"each pulse is {reader.layout}",
        *_scales(first),
    ]
    findings.survey(first)
    _front_end(findings, first.reports)
    findings.warnings += diagnose(reader, whole=True)


def _front_end(findings: Findings, reports: Sequence[AdcReport]) -> None:
    """What was wrong with the ADC samples of the pulses that were surveyed."""
    statistics = FrontEndStatistics()
    statistics.add(reports)
    if lines := description.front_end_lines(statistics.summary):
        findings.lines += ["", "In those first pulses:", *(f"    {line}" for line in lines)]
    findings.warnings += description.front_end_warnings(statistics.summary)


def _length(pulses: int, scenario: Scenario) -> str:
    if not scenario.prf_known:
        return counted(pulses, "pulse")
    seconds = duration(scenario.timing.end_s(pulses))
    return f"{counted(pulses, 'pulse')} at {scenario.prf_hz:g} Hz ({seconds})"


def _source(scenario: Scenario, source: Source) -> str:
    range_m, angle_deg, _ = scenario.start_of(source)
    where = f"{angle_deg:+z.4g}°" + ("" if range_m is None else f" and {range_m:.4g} m")
    return f"{type(source).__name__.lower().replace('otherradar', 'another radar')} at {where}"


def _scales(first: excerpt.Excerpt) -> list[str]:
    """What the gates and the Doppler lines span, as far as that is known."""
    radar, parts = first.radar, []
    if radar.gate_m and radar.gates > 1:
        reach_m = radar.range_at(radar.gates - 1)
        parts.append(f"{radar.gates:,} bins of {radar.gate_m:.3g} m, to {reach_m:.4g} m")
    if len(first.cube) and (line_m_s := abs(first.line_m_s or 0)):
        parts.append(
            f"Doppler lines of {line_m_s:.3g} m/s, to ±{line_m_s * len(first.cube) / 2:.3g} m/s"
        )
    return ["; ".join(parts)] if parts else []
