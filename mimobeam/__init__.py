"""A streaming MIMO radar: run scenes and captures, find and track targets, and watch or steer."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dsp import Detections, Tracks, Update
    from mimobeam.api.analysis import beampattern, range_doppler, spectrogram, spectrum
    from mimobeam.api.detection import detect
    from mimobeam.api.live import serve, steer
    from mimobeam.api.plots import (
        plot_beampattern,
        plot_range_doppler,
        plot_scene,
        plot_sinr,
        plot_spectrogram,
        plot_spectrum,
        plot_tracks,
    )
    from mimobeam.api.running import run_scenario
    from mimobeam.api.scoring import score
    from mimobeam.api.simulation import simulate
    from mimobeam.api.studies import run_study
    from mimobeam.api.subscription import Subscription, subscribe
    from mimobeam.recording.reader import Recording
    from mimobeam.recording.result import Result
    from mimobeam.settings.scenario import Scenario
    from mimobeam.sources.loading import load_scenario
    from mimobeam.study.result import StudyResult

__version__ = "0.2.0"

__all__ = [
    "Detections",
    "Recording",
    "Result",
    "Scenario",
    "StudyResult",
    "Subscription",
    "Tracks",
    "Update",
    "beampattern",
    "detect",
    "load_scenario",
    "plot_beampattern",
    "plot_range_doppler",
    "plot_scene",
    "plot_sinr",
    "plot_spectrogram",
    "plot_spectrum",
    "plot_tracks",
    "range_doppler",
    "run_scenario",
    "run_study",
    "score",
    "serve",
    "simulate",
    "spectrogram",
    "spectrum",
    "steer",
    "subscribe",
]

# Names load on first use, so that the command line can start its nodes before it imports NumPy.
_HOMES = {
    "Detections": "dsp",
    "Recording": "mimobeam.recording.reader",
    "Result": "mimobeam.recording.result",
    "Scenario": "mimobeam.settings.scenario",
    "StudyResult": "mimobeam.study.result",
    "Subscription": "mimobeam.api.subscription",
    "Tracks": "dsp",
    "Update": "dsp",
    "beampattern": "mimobeam.api.analysis",
    "detect": "mimobeam.api.detection",
    "load_scenario": "mimobeam.sources.loading",
    "plot_beampattern": "mimobeam.api.plots",
    "plot_range_doppler": "mimobeam.api.plots",
    "plot_scene": "mimobeam.api.plots",
    "plot_sinr": "mimobeam.api.plots",
    "plot_spectrogram": "mimobeam.api.plots",
    "plot_spectrum": "mimobeam.api.plots",
    "plot_tracks": "mimobeam.api.plots",
    "range_doppler": "mimobeam.api.analysis",
    "run_scenario": "mimobeam.api.running",
    "run_study": "mimobeam.api.studies",
    "score": "mimobeam.api.scoring",
    "serve": "mimobeam.api.live",
    "simulate": "mimobeam.api.simulation",
    "spectrogram": "mimobeam.api.analysis",
    "spectrum": "mimobeam.api.analysis",
    "steer": "mimobeam.api.live",
    "subscribe": "mimobeam.api.subscription",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from mimobeam.support.shadowing import check_own_packages

    check_own_packages()
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*globals(), *_HOMES]
