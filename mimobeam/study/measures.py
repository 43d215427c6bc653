"""Each measure's columns, and what its figure shows."""

from dataclasses import dataclass, field

from mimobeam.study.settings import Measure

_SINR = "sinr_db", "stderr_db"


@dataclass(frozen=True)
class Layout:
    """`dotted` is a second curve for each method; `references` are curves that all share."""

    columns: tuple[str, ...]
    title: str  # of the vertical axis
    curve: tuple[str, str] = ("", "")  # the plotted column, and its standard error
    dotted: dict[str, str] = field(default_factory=dict)  # column: legend
    references: dict[str, str] = field(default_factory=dict)
    digits: int = 2  # on a screen


LAYOUTS: dict[Measure, Layout] = {
    "sinr": Layout(_SINR, "Output SINR (dB)", _SINR),
    "loss": Layout(
        (*_SINR, "loss_db", "loss_stderr_db", "fallback_share", "loss_p95_db"),
        "Mean loss against the optimum (dB)",
        ("loss_db", "loss_stderr_db"),
        dotted={"loss_p95_db": "95th percentile"},
    ),
    "guarantee": Layout(
        (*_SINR, "requested", "achieved", "achieved_stderr", "achieved_in_training", "certified"),
        "Share of draws with a gain of 1 or more",
        ("achieved", "achieved_stderr"),
        dotted={"achieved_in_training": "the trial's own steering vector"},
        references={"requested": "requested"},
        digits=3,
    ),
    "convergence": Layout(
        (*_SINR, "sweeps_median", "sweeps_p99"), "Cost over its final value, less 1"
    ),
    "detection": Layout(
        (
            *("integrated_snr_db", "pd", "pd_stderr", "pd_theory", "pd_ideal", "false_per_frame"),
            "wrong_fold_share",
        ),
        "Probability of detection",
        ("pd", "pd_stderr"),
        references={"pd_theory": "theory", "pd_ideal": "ideal: no window, and no search"},
        digits=3,
    ),
    "false-alarms": Layout(
        ("asked_per_frame", "false_per_frame", "ratio", "ratio_stderr"),
        "False detections over those asked for",
        ("ratio", "ratio_stderr"),
        digits=3,
    ),
    "angle": Layout(
        (
            *("integrated_snr_db", "pd", "angle_error_deg", "angle_stderr_deg", "bound_deg"),
            *("over_bound", "range_error_m", "velocity_error_m_s", "wrong_fold_share"),
        ),
        "RMS error in azimuth (°)",
        ("angle_error_deg", "angle_stderr_deg"),
        references={"bound_deg": "Cramér–Rao bound"},
        digits=3,
    ),
}
