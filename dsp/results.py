"""What the processor gives: a beam's weights, and a frame's detections and tracks."""

from dataclasses import dataclass, field
from typing import Literal

from beamformer.types import Reals, Weights
from dsp.points import Points, TrackRows

Following = Literal["tracking", "searching", "lost"]
# The kinds of ghost that the detector counts, and what one of each is called.
GHOSTS = {"leakage": "leakage point", "iq_images": "I/Q image", "multipath": "multipath ghost"}


@dataclass(eq=False)
class Update:
    """One method's weights w for one beam, from the pulses [pulse − window, pulse).

    Attributes:
        seq: Counts the run's updates from 0, over all beams and methods.
        pulse: Where the window ends.
        time_s: The same in scenario time.
        method: The method's name.
        weights: The beam's output is wᴴy.
        sinr_db: Against the truth at the window's last pulse, if the beam has a target.
        optimum_sinr_db: The most that any weights could give.
        iterations: The solver's sweeps.
        converged: False if it gave up, or did not run.
        solve_s: The time that it took.
        look_deg: The beam's azimuth.
        output_power: wᴴRw, over the window.
        certified_probability: Of the chance-constrained methods: Pr(|wᴴd̃| ≥ 1) is at least this.
        fallback: Why the method handed over to another, if it did.
        fault: Why there was no solve, so that these are the last good weights.
        run: The run's identifier.
        emitted_at: The Unix time at which the source sent the last pulse.
        beam: The beam's index.
        gate: Its gate in the cube; 0 where only one travels.
        elevation_deg: Its elevation.
        doppler_hz: Its target's Doppler, where that is given, tracked or found.
        track: The track that it follows, or last followed.
        following: For a beam that follows: whether it has a track, has had none yet, or lost it.
        look_gain: |wᴴd|² for the presumed d. Output powers compare once divided by it.
        no_sinr: Why a physical scene's truth gives no SINR just now, if it does not.
    """

    seq: int
    pulse: int
    time_s: float
    method: str
    weights: Weights
    sinr_db: float | None
    optimum_sinr_db: float | None
    iterations: int
    converged: bool
    solve_s: float
    look_deg: float
    output_power: float | None = None
    certified_probability: float | None = None
    fallback: str | None = None
    fault: str | None = None
    run: str = ""
    emitted_at: float | None = None
    beam: int = 0
    gate: int = 0
    elevation_deg: float = 0.0
    doppler_hz: float | None = None
    track: int | None = None
    following: Following | None = None
    look_gain: float | None = None
    no_sinr: str | None = None


@dataclass(eq=False)
class Detections:
    """What was found in one frame.

    Attributes:
        frame: Its number, by the radar's clock.
        pulse: Where it ends in the stream.
        time_s: Its middle, in scenario time.
        points: One row for each reflector.
        jammers_deg: The bearings of jammers.
        fault: Why the frame could not be searched, so that it has no points.
        note: What the detector had to do, such as loading a frame too small to train on.
        run: The run's identifier.
        ghosts: How many points were left out as `leakage`, `iq_images` and `multipath`, where any.
        ego_velocity_m_s: With `detect.moving`, the radar's vx and vy; NaN if they are not settled.
    """

    frame: int
    pulse: int
    time_s: float
    points: Points
    jammers_deg: Reals
    fault: str | None = None
    note: str | None = None
    run: str = ""
    ghosts: dict[str, int] = field(default_factory=dict)
    ego_velocity_m_s: tuple[float, float] | None = None


@dataclass(eq=False)
class Tracks:
    """The confirmed tracks after one frame.

    Attributes:
        frame: Its number, by the radar's clock.
        pulse: Where it ends in the stream.
        time_s: Its middle, in scenario time.
        rows: One for each track.
        run: The run's identifier.
        fault: Why the tracker failed on the frame, so that it has no rows.
    """

    frame: int
    pulse: int
    time_s: float
    rows: TrackRows
    run: str = ""
    fault: str | None = None
