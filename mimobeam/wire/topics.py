"""What the DSP node publishes: a topic frame, then a msgpack map."""

from collections.abc import Callable
from typing import Any, Literal

from pydantic import Field

from mimobeam.wire import displays, results
from mimobeam.wire.schema import Index, Published, Share

# Subscriptions match by prefix, so no topic may begin with another's name.
RUN, UPDATE, STATUS, END = b"run", b"update", b"status", b"end"
DETECTIONS, TRACKS = b"detections", b"tracks"

BEHIND_S = 1.0  # with more lag than this, a real-time run is not keeping up


class RunStarted(Published):
    """Topic `run`: the resolved settings, at the start and again after each command."""

    run: str
    settings: dict[str, Any]
    control: bool = False  # whether the node takes commands


class MethodSummary(Published):
    """How one method has done on one beam so far. Means of SINR are of linear values."""

    method: str
    updates: Index = 0
    sinr_db: float | None = None  # the latest, like the next two
    optimum_sinr_db: float | None = None
    output_power: float | None = None
    mean_sinr_db: float | None = None
    mean_optimum_sinr_db: float | None = None
    mean_solve_s: float = 0
    mean_iterations: float = 0
    not_converged: Index = 0
    fallbacks: Index = 0
    faults: Index = 0
    beam: Index = 0
    median_loss_db: float | None = None  # under the optimum, update by update
    worst_loss_db: float | None = None
    mean_look_power: float | None = None  # output power at unit gain towards the look direction


class DetectionSummary(Published):
    """What the search has found so far. From `found_share` on, it is against the truth."""

    frames: Index = 0
    faulty_frames: Index = 0
    lost_frames: Index = 0  # besides `frames`: none of their pulses came
    points: Index = 0
    leakage: Index = 0  # ghosts that were left out of `points`, like the next two
    iq_images: Index = 0
    multipath: Index = 0
    tracks: Index | None = None  # that were ever confirmed; None without tracking
    ego_velocity_m_s: list[float] | None = None  # with `detect.moving`: the mean vx and vy
    unsettled_frames: Index = 0  # whose points did not settle it
    found_share: float | None = None  # faulty and lost frames find none
    wrong_folds: Index | None = None  # targets found at a velocity that is whole folds off
    false_alarms: Index | None = None
    range_error_m: float | None = None  # root mean square, like the next two
    velocity_error_m_s: float | None = None
    angle_error_deg: float | None = None


class FrontEndSummary(Published):
    """What has been wrong with the ADC's samples so far. A share is a mean over its own frames."""

    burst_frames: Index = 0  # with other radars' bursts
    repaired_frames: Index = 0  # of those
    hit_share: Share = 0
    bearings_deg: list[float] = Field(default_factory=list)  # in the last frame that gave any
    clipped_frames: Index = 0
    overloaded_frames: Index = 0  # of those: they also clip outside the bursts that were repaired
    clipped_share: Share = 0


class Summary(Published):
    """Topic `end`, and the last line of `--json`."""

    run: str
    pulses: Index
    updates: Index  # over all methods
    lost_pulses: Index
    pulses_per_s: float
    mean_sinr_db: float | None  # of the run's own method
    complete: bool  # false if the run was stopped, or is still going
    malformed_messages: Index
    methods: list[MethodSummary]
    detection: DetectionSummary | None = None
    commands: Index = 0
    front_end: FrontEndSummary | None = None  # None while every frame has been sound


class Status(Published):
    """Topic `status`: the DSP node's health, several times a second."""

    state: Literal["waiting", "running", "source lost"]
    lag_s: float | None = None  # behind the pulse clock, in a real-time run
    pulses_per_s: float = 0  # just now
    so_far: Summary | None = None
    # While it is "waiting": it has a run, and is getting ready. Older monitors refuse a new state.
    preparing: Literal["starting", "compiling"] | None = None


DECODERS: dict[bytes, Callable[[dict[str, Any]], results.Outcome | Published]] = {
    RUN: RunStarted.decode,
    STATUS: Status.decode,
    UPDATE: results.decode_update,
    DETECTIONS: results.decode_detections,
    TRACKS: results.decode_tracks,
    **{topic: model.decode for topic, model in displays.MODELS.items()},
    END: Summary.decode,
}
