"""A run in words, the same on every screen."""

import textwrap
from collections.abc import Mapping, Sequence

from dsp.beams.score import decibels
from dsp.results import GHOSTS, Update
from mimobeam.settings.scenario import Scenario
from mimobeam.support.errors import printable
from mimobeam.support.formatting import counted, duration, level
from mimobeam.wire.topics import DetectionSummary, FrontEndSummary, MethodSummary, Summary

_UNBROKEN = "\N{NO-BREAK SPACE}"


def loss_db(sinr_db: float | None, optimum_db: float | None) -> float | None:
    """How far under the optimum."""
    return None if sinr_db is None or optimum_db is None else optimum_db - sinr_db


def setup(scenario: Scenario) -> str:
    """The array and its gates, the search, the window, and where the beams look."""
    dsp, array, radar = scenario.dsp, scenario.array, scenario.radar
    parts = [f"{array.tx.size} tx × {array.rx.size} rx"]
    if radar:
        spacing = f" of {radar.gate_m:.3g} m" if radar.gate_m else ""
        parts += [counted(radar.gates, "gate") + spacing]
        parts += [f"frames of {counted(radar.frame_pulses, 'pulse')}"]
    if scenario.detect:
        pfa = f"{scenario.detect.pfa:g}".replace("e-0", "e-")
        parts.append(f"{scenario.detect.method} detection at Pfa {pfa}")
    if scenario.active_beams:
        if dsp.forgetting or not radar or {dsp.window, dsp.update_every} != {radar.frame_pulses}:
            parts += [
                f"forgetting {dsp.forgetting:g}" if dsp.forgetting else f"window {dsp.window:,}",
                f"an update every {counted(dsp.update_every, 'pulse')}",
            ]
        parts += ["target-free training"] * (dsp.training == "target-free") + [_aim(scenario)]
    return ", ".join(parts + ["PRF not known"] * (not scenario.prf_known))


def _aim(scenario: Scenario) -> str:
    beam, *others = scenario.active_beams
    if others:
        return counted(1 + len(others), "beam")
    if isinstance(beam.follow, int):
        return f"following track {beam.follow}"
    if beam.follow:
        return f"following the {beam.follow} track"
    if beam.angle_deg is None and scenario.dsp.look_waypoints:
        return "look direction on a schedule"
    angle_deg = scenario.dsp.look_deg if beam.angle_deg is None else beam.angle_deg
    return f"looking at {round(angle_deg, 2):g}°"


def pointing(update: Update, scenario: Scenario) -> str:
    """Where a beam points, and whether it has its track."""
    doing = {
        "tracking": f"on track {update.track}: ",
        "searching": "searching: ",
        "lost": f"lost track {update.track}: ",
    }
    place, radar = f"{update.look_deg:z.1f}°", scenario.radar
    if radar:
        range_m = radar.range_at(update.gate)
        place += f", {range_m:.2f} m" if radar.gate_m else f", gate {update.gate}"
    return doing.get(update.following or "", "at ") + place


def without_sinr(scenario: Scenario) -> str | None:
    """Why this scenario has no SINR, if it has none."""
    if scenario.capture:
        return "No SINR: it needs the true steering vectors, which a real capture does not have."
    if not scenario.link.truth:
        return "No SINR: the truth is stripped (link.truth = false)."
    return None if scenario.all_targets else "No SINR: the scene has no target."


def outcome(summary: Summary) -> str:
    """A run in one line."""
    parts = [counted(summary.pulses, "pulse")]
    if summary.updates or not summary.detection:
        parts.append(counted(summary.updates, "update"))
    parts += [f"{summary.lost_pulses:,} lost", f"{summary.pulses_per_s:,.0f} pulses/s"]
    if summary.commands:
        parts.append(counted(summary.commands, "command"))
    if summary.malformed_messages:
        parts.append(counted(summary.malformed_messages, "malformed message"))
    return f"{'Finished' if summary.complete else 'Stopped'}: {', '.join(parts)}"


def detection_lines(found: DetectionSummary | None) -> list[str]:
    """What the search found, and how that compares with the truth where it is known."""
    if found is None:
        return []
    counts = [f"{counted(found.points, 'point')} in {counted(found.frames, 'frame')}"]
    if found.faulty_frames:
        counts.append(f"{found.faulty_frames:,} of them faulty")
    if found.lost_frames:
        counts.append(f"{counted(found.lost_frames, 'more frame')} lost")
    if found.tracks is not None:
        counts.append(counted(found.tracks, "track"))
    scores = []
    if found.found_share is not None:
        scores.append(f"{found.found_share:.1%} of targets found")
    if found.wrong_folds:
        scores.append(f"{found.wrong_folds:,} at a wrongly folded velocity")
    if found.false_alarms is not None:
        scores.append(counted(found.false_alarms, "false alarm"))
    errors = {
        " m": found.range_error_m,
        " m/s": found.velocity_error_m_s,
        "°": found.angle_error_deg,
    }
    if known := [f"{error:.2g}{unit}" for unit, error in errors.items() if error is not None]:
        scores.append(f"RMS errors {', '.join(known)}")
    against = [f"Against the truth: {', '.join(scores)}"] if scores else []
    ghosts = [counted(n, name) for kind, name in GHOSTS.items() if (n := getattr(found, kind))]
    left_out = [f"Left out: {', '.join(ghosts)}"] if ghosts else []
    motion = motion_lines(found.ego_velocity_m_s, found.unsettled_frames)
    return [f"Detected: {', '.join(counts)}", *left_out, *motion, *against]


def motion_lines(ego_velocity_m_s: Sequence[float] | None, unsettled_frames: int) -> list[str]:
    """The radar's mean velocity, if it was estimated."""
    parts = [f"not settled in {counted(unsettled_frames, 'frame')}"] * bool(unsettled_frames)
    if ego_velocity_m_s:
        vx, vy = (round(part, 2) + 0 for part in ego_velocity_m_s)  # adding 0 drops the sign of −0
        parts.insert(0, f"vx = {vx:.2f}, vy = {vy:.2f} m/s on average")
    return [f"The radar's velocity: {', '.join(parts)}"] if parts else []


def front_end_lines(found: FrontEndSummary | None) -> list[str]:
    """Other radars' bursts and clipping, if there was either."""
    lines = []
    if found and found.burst_frames:
        left = found.burst_frames - found.repaired_frames
        parts = [f"bursts in {counted(found.burst_frames, 'frame')}"]
        parts.append(f"{_percent(found.hit_share)} of the samples hit")
        if left and found.repaired_frames:
            parts.append(f"{found.repaired_frames:,} repaired, {left:,} no better for a repair")
        else:
            parts.append("no better for a repair" if left else "repaired")
        if bearings := [f"{angle_deg:z.0f}°" for angle_deg in found.bearings_deg]:
            parts.append(f"{'last ' * (found.burst_frames > 1)}from {', '.join(bearings)}")
        lines.append(f"Other radars: {', '.join(parts)}")
    if found and found.clipped_frames:
        outcome = "only in bursts that were repaired"
        if found.overloaded_frames:
            outcome = f"so expect false points in {counted(found.overloaded_frames, 'frame')}"
        lines.append(
            f"ADC clipping: in {counted(found.clipped_frames, 'frame')}, "
            f"{_percent(found.clipped_share)} of the samples, {outcome}"
        )
    return lines


def front_end_warnings(found: FrontEndSummary | None) -> list[str]:
    """What the front end could not put right, and what that will do."""
    warning = (
        "the ADC clips: strong signals then mix, which gives false points at the sums and "
        "differences of their ranges, velocities and angles, and weak targets fade; lower the "
        "receiver's gain or the transmitted power, or in a scene raise sensor.full_scale_db"
    )
    return [warning] if found and found.overloaded_frames else []


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%" if share >= 1e-5 else "under 0.001%"


def _notes(method: MethodSummary) -> str:
    """The updates that were not plain solves."""
    counts = {"not converged": method.not_converged, "fell back": method.fallbacks}
    counts["faulty"] = method.faults
    return ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)


def output_levels(methods: Sequence[MethodSummary]) -> tuple[str, list[str]]:
    """A heading, and each method's mean output power at unit gain towards the look direction.

    A DSP node of release 0.1 does not tell the gains, so its powers do not compare.
    """
    if any(m.output_power is not None and m.mean_look_power is None for m in methods):
        return "output power at its own gain", [level(decibels(m.output_power)) for m in methods]
    return "output power at equal gain", [level(decibels(m.mean_look_power)) for m in methods]


def method_columns(
    methods: Sequence[MethodSummary], levels: Mapping[str, Sequence[float | None]] | None
) -> dict[str, list[str]]:
    """A table of methods, by heading. Without `levels` in dB, it has their output powers."""
    columns = {"method": [printable(method.method) for method in methods]}
    if any(method.beam for method in methods):
        columns["beam"] = [str(method.beam) for method in methods]
    if levels:
        columns |= {heading: list(map(level, values)) for heading, values in levels.items()}
    else:
        heading, powers = output_levels(methods)
        columns[heading] = powers
    columns["solve"] = [duration(method.mean_solve_s) for method in methods]
    columns["sweeps"] = [f"{method.mean_iterations:.1f}" for method in methods]
    if any(map(_notes, methods)):
        columns["notes"] = list(map(_notes, methods))
    return columns


def summary_table(methods: Sequence[MethodSummary]) -> list[list[str]]:
    """A heading, then a row for each method of each beam."""
    levels = {
        "mean SINR": [m.mean_sinr_db for m in methods],
        "optimum": [m.mean_optimum_sinr_db for m in methods],
        "mean loss": [loss_db(m.mean_sinr_db, m.mean_optimum_sinr_db) for m in methods],
        "median": [m.median_loss_db for m in methods],
        "worst": [m.worst_loss_db for m in methods],
    }
    scored = any(method.mean_sinr_db is not None for method in methods)
    columns = method_columns(methods, levels if scored else None)
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def wrapped(line: str, width: int) -> str:
    """Broken after its commas where that will do, so that figures stay with their units."""
    phrases = [
        phrase.replace(" ", _UNBROKEN) if len(phrase) + 3 <= width else phrase
        for phrase in line.split(", ")
    ]
    text = textwrap.fill(", ".join(phrases), width, subsequent_indent="  ", break_on_hyphens=False)
    return text.replace(_UNBROKEN, " ")
