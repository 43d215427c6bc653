"""Anyone's points held against the truth, by the code that scores a run."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamformer import InputError
from beamformer.model.mount import Mount
from beamformer.model.truth import EmitterTruth, Truth
from beamformer.types import Reals
from dsp.detection.score import DetectionScore
from dsp.points import POINT_DTYPE, TRUTH_DTYPE, TruthRows
from mimobeam.settings.scenario import Scenario
from mimobeam.sources.loading import ScenarioLike, load_scenario
from sim import Simulator
from sim.physical.simulator import PhysicalSimulator

_PLACE = ("range_m", "velocity_m_s", "angle_deg", "elevation_deg")
_NO_PATHS = np.empty((1, 0, 0), complex)


def score(points: Any, truth: Any, scenario: ScenarioLike) -> dict[str, Any]:
    """The figures of a run's summary, for the points of any detector.

    A point finds a target within two gates, two Doppler bins and a beamwidth of it. What the
    points do not give is not compared. The targets of a frame without points are missed.

    Args:
        points: A structured array, a dict of columns or a data frame, with our column names. It
            needs `frame` or `time_s`, and `range_m`, `gate`, or `x_m` and `y_m`. It may have
            `velocity_m_s` or `doppler_hz`, `angle_deg`, and `elevation_deg` or `z_m`.
        truth: `Result.truth`, or a table of your own under the same rules.
        scenario: The run's, such as `Result.scenario`. It gives the resolution, and the
            interferers and clutter, whose echoes are no false alarms.

    Returns:
        `found_share`, the counts `wrong_folds` and `false_alarms`, and the RMS errors
        `range_error_m`, `velocity_error_m_s` and `angle_error_deg`. What cannot be told is None.

    Raises:
        InputError: If a table has too few columns, or the scenario has no `[radar]`.
    """
    scenario = load_scenario(scenario)
    if scenario.radar is None:
        raise InputError("score needs the gates and frames of a scenario with a [radar] table")
    found = _table(points, "points", POINT_DTYPE, scenario)
    known = _table(truth, "truth", TRUTH_DTYPE, scenario)
    if scenario.radar.gate_m and not np.isfinite(found["range_m"]).all():
        raise InputError("a point has no finite range, so any target would match it; drop it")
    # A simulated target with no range is in every gate. Any other row must have its own.
    ranged = (known["target"] < 0) | bool(scenario.capture)
    gates = scenario.radar.gate_at(known["range_m"][ranged])
    if scenario.radar.gates > 1 and not np.isfinite(gates).all():
        remedy = "drop it" if scenario.radar.gate_m else "set radar.gate_m = METRES"
        raise InputError(f"a row of the truth has no gate, so any point would match it; {remedy}")
    totals = DetectionScore(scenario.radar, scenario.array, scenario.prf_hz, scenario.detect)
    if len(known) or (scenario.link.truth and not scenario.capture):
        frames = np.union1d(found["frame"], known["frame"]).tolist() or [0]
        by_frame = _split(found, frames), _split(known, frames), _scenes(scenario, frames)
        for own, rows, scene in zip(*by_frame, strict=True):
            totals.add(own, _with_targets(scene, rows))
    return totals.summary()


def _table(given: Any, what: str, dtype: np.dtype[Any], scenario: Scenario) -> NDArray[Any]:
    """Our structured array, in the order of the frames, with NaN for what is not given."""
    names = given.dtype.names if isinstance(given, np.ndarray) else getattr(given, "keys", tuple)()
    names = [] if names is None else [str(name) for name in names]
    ours = set(names) & {*(POINT_DTYPE.names or ()), "target"}
    if not (ours & {"frame", "time_s"} and (ours & {"range_m", "gate"} or ours >= {"x_m", "y_m"})):
        raise InputError(
            f"the {what} must have the columns frame or time_s, and range_m, gate, or x_m and y_m; "
            f"this {type(given).__name__} has {', '.join(names) or 'no named columns'}"
        )
    try:
        columns = {name: np.asarray(given[name], float) for name in sorted(ours)}
    except (TypeError, ValueError) as error:
        raise InputError(f"the columns of the {what} must hold numbers: {error}") from None
    shapes = {name: column.shape for name, column in columns.items()}
    if len(set(shapes.values())) > 1 or len(min(shapes.values())) != 1:
        raise InputError(f"the columns of the {what} must be lists of one length, not {shapes}")
    columns = _derived(columns, scenario) | columns
    frames = columns["frame"]
    if len(bad := frames[~((frames >= 0) & (frames < 2**53) & (frames == np.rint(frames)))]):
        raise InputError(f"a row of the {what} is in frame {bad[0]:g}; frames count 0, 1, 2, …")
    table = np.empty(len(frames), dtype)
    for name in dtype.names or ():
        table[name] = columns.get(name, -1 if name == "target" else math.nan)
    return table[np.argsort(frames, kind="stable")]


def _derived(columns: dict[str, Reals], scenario: Scenario) -> dict[str, Reals]:
    """The columns that follow from those given."""
    radar, timing, derived = scenario.radar, scenario.timing, {}
    assert radar is not None
    if "time_s" in columns:  # any time from a frame's first pulse up to the next frame's
        derived["frame"] = np.floor(columns["time_s"] / timing.frame_period_s + 1e-6)
    if "x_m" in columns and "y_m" in columns:
        place = columns["x_m"], columns["y_m"], columns.get("z_m", columns["x_m"] * math.nan)
        measured = (scenario.mount or Mount()).measured(*place)
        derived["range_m"], derived["angle_deg"], derived["elevation_deg"] = measured
    elif "gate" in columns:
        derived["range_m"] = radar.range_at(columns["gate"])
    if "doppler_hz" in columns:
        derived["velocity_m_s"] = columns["doppler_hz"] * radar.m_s_per_hz
    if "velocity_m_s" in columns:
        derived["doppler_hz"] = columns["velocity_m_s"] / radar.m_s_per_hz
    return derived


def _split(table: NDArray[Any], frames: Sequence[int]) -> list[NDArray[Any]]:
    return np.split(table, np.searchsorted(table["frame"], frames[1:]))


def _scenes(scenario: Scenario, frames: Sequence[int]) -> Iterator[Truth]:
    """The scene at the middle of each of these frames. Nothing is known of a capture's."""
    if scenario.capture:
        return repeat(Truth(()), len(frames))
    if scenario.sensor:
        return PhysicalSimulator(scenario, echoes=False).truths(frames)
    length = scenario.timing.frame_pulses
    return Simulator(scenario).truths_at(frame * length + length // 2 for frame in frames)


def _with_targets(scene: Truth, rows: TruthRows) -> Truth:
    """The rows in place of the scene's targets. Each keeps what else the scene knows of it."""
    own = {n: emitter for n, emitter in enumerate(scene.emitters) if emitter.kind == "target"}
    unknown = EmitterTruth("target", 1.0, np.zeros(1), _NO_PATHS, _NO_PATHS)
    targets = []
    for row in rows:
        place: dict[str, Any] = {name: np.array([row[name]]) for name in _PLACE}
        place["elevation_deg"] = np.nan_to_num(place["elevation_deg"])
        targets.append(replace(own.get(int(row["target"]), unknown), power=1.0, **place))
    others = (emitter for emitter in scene.emitters if emitter.kind != "target")
    return replace(scene, emitters=(*targets, *others))
