"""What an inspection comes to."""

import math
from dataclasses import dataclass, field

from beamformer import MimoArray
from mimobeam.inspection.excerpt import Excerpt
from mimobeam.inspection.returns import Return, strongest_returns
from mimobeam.settings.scenario import Scenario
from mimobeam.support.formatting import columns, counted


@dataclass
class Findings:
    """Lines for standard output, warnings for standard error, and whatever can be drawn."""

    title: str
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    array: MimoArray | None = None
    board: str | None = None
    excerpt: Excerpt | None = None
    scene: Scenario | None = None  # a physical one, to draw from above
    returns: list[Return] = field(default_factory=list)

    def survey(self, excerpt: Excerpt, listed: bool = True) -> None:
        """Keep the pulses for the maps, and add the table of their strongest returns."""
        self.array = excerpt.array
        if not len(excerpt.cube):
            return
        self.excerpt = excerpt
        if not listed:
            return
        self.returns, jammers_deg = strongest_returns(excerpt)
        where = f"in the first {counted(len(excerpt.cube), 'pulse').removeprefix('1 ')}"
        table = [{"": str(n)} | _cells(item, excerpt) for n, item in enumerate(self.returns, 1)]
        if table:
            heading = f"Strongest returns {where} (level is SNR; fit 1 is a plane wave):"
            rows = [list(table[0]), *(list(row.values()) for row in table)]
            self.lines += ["", heading, columns(rows)]
        else:
            self.lines += ["", f"No return stands out {where}."]
        if len(jammers_deg):
            bearings = ", ".join(f"{angle:+z.1f}°" for angle in jammers_deg)
            self.lines.append(f"Noise in every gate, as a jammer's, comes from {bearings}.")


def _cells(item: Return, excerpt: Excerpt) -> dict[str, str]:
    radar, line = excerpt.radar, item.line
    cells = {"bin": str(item.gate)} if radar.gates > 1 else {}
    if radar.gate_m:
        cells["range"] = f"{radar.range_at(item.gate):.2f} m"
    cells["angle"] = f"{item.angle_deg:+z.1f}°"
    if excerpt.array.planar:
        cells["elevation"] = f"{item.elevation_deg:+z.1f}°"
    cells["Doppler line"] = "spread" if line is None else f"{line:+d}"
    if line_m_s := excerpt.line_m_s:
        cells["velocity"] = "-" if line is None else f"{line * line_m_s:+z.2f} m/s"
    cells["level"] = "-" if math.isnan(item.level_db) else f"{item.level_db:.1f} dB"
    return cells | {"fit": f"{item.fit:.2f}"}
