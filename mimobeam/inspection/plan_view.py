"""A physical scene from above, on the ground's axes."""

from typing import TYPE_CHECKING

import numpy as np

from beamformer.model.mount import Mount
from beamformer.types import Reals
from mimobeam.settings.scenario import Scenario
from sim.emitter_settings import Reflector, Source
from sim.physical.simulator import PhysicalSimulator

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUTE_POINTS = 200
_MOST_NAMED = 10  # sources, which is also how many colours there are
_RADAR, _WALL = "black", "0.35"


def draw_plan(ax: "Axes", scenario: Scenario) -> None:
    """Everything at the start, and each route up to the last frame."""
    assert scenario.sensor is not None and scenario.radar is not None
    last = max(scenario.pulses // scenario.radar.frame_pulses - 1, 0)
    frames = np.unique(np.linspace(0, last, _ROUTE_POINTS).astype(int)).tolist()
    moments = PhysicalSimulator(scenario).places(frames)
    first = next(moments)
    routes = np.array([[each[:2, 0] for each in first], *([p[:2, 0] for p in m] for m in moments)])

    end_s = last * scenario.timing.frame_period_s
    reach_m = scenario.radar.range_at(scenario.radar.gates - 1)
    _radar(ax, scenario, reach_m, end_s)
    for number, wall in enumerate(scenario.walls):
        x, y = zip(wall.from_m, wall.to_m, strict=True)
        ax.plot(x, y, color=_WALL, linewidth=3, label="_" * bool(number) + "wall")
    # In the truth, the walls with an echo stand between the jammers and the other radars.
    others = range(len(first) - len(scenario.other_radars), len(first))
    members = [*range(len(scenario.sources)), *others]
    for count, ((name, source), n) in enumerate(
        zip(scenario.named_sources(), members, strict=True)
    ):
        label = "_" * (count >= _MOST_NAMED) + _label(name, source)
        _source(ax, source, first[n], routes[:, n], reach_m, f"C{count % _MOST_NAMED}", label)
    ax.set(xlabel="x (m)", ylabel="y (m)", title=f"From above, over {end_s:.3g} s")
    ax.set_aspect("equal", adjustable="datalim")
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)


def _radar(ax: "Axes", scenario: Scenario, reach_m: float, end_s: float) -> None:
    assert scenario.sensor is not None
    width_deg = (scenario.sensor.beamwidth_deg or (180,))[0]
    arc = np.deg2rad((scenario.mount or Mount()).yaw_deg + np.linspace(-0.5, 0.5, 91) * width_deg)
    label = "half-power beam" if scenario.sensor.beamwidth_deg else "field of view"
    x, y = [0, *(reach_m * np.sin(arc))], [0, *(reach_m * np.cos(arc))]
    ax.fill(x, y, color="0.5", alpha=0.12, linewidth=0, label=f"{label}, to the last gate")
    ax.plot(0, 0, "^", color=_RADAR, label="radar")
    _route(ax, np.outer([0, end_s], scenario.sensor.velocity_m_s), _RADAR)


def _source(
    ax: "Axes", source: Source, places: Reals, route: Reals, reach_m: float, colour: str, label: str
) -> None:
    if source.start_range_m is None and not source.path:  # it has only a direction
        x, y = np.outer(places[:2, 0] / np.hypot(*places[:2, 0]), [0, reach_m])
        ax.plot(x, y, ":", color=colour, label=label)
        return
    many = places.shape[1] > 2
    marker = "o" if isinstance(source, Reflector) else "X"
    ax.plot(*places[:2, 0], marker, color=colour, markersize=4 if many else 6, label=label)
    if many:
        ax.scatter(places[0, 1:], places[1, 1:], s=3, color=colour, linewidths=0, rasterized=True)
    _route(ax, route, colour)


def _route(ax: "Axes", route: Reals, colour: str) -> None:
    moved = np.flatnonzero(np.abs(route - route[-1]).max(axis=1) > 1e-6)
    if len(moved):
        ax.plot(*route.T, color=colour, linewidth=1)
        arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", tuple(route[-1]), tuple(route[moved[-1]]), arrowprops=arrow)


def _label(name: str, source: Source) -> str:
    if isinstance(source, Reflector) and source.body != "point":
        return f"{name}: {'scatterers' if source.scatterers else source.body}"
    return name
