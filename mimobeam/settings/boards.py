"""Evaluation boards: where their antennas are, and which receivers are fed the other way round.

An FMCW mixer's phase grows with the path, so it is largest at the antenna *farthest* from a
reflector. To make a positive angle mean right and up, as the radar looks out, each layout here is
the board's own turned by half a circle: x runs to the radar's left, and z downwards. That is why
a raised transmitter has a negative z. docs/boards.md gives the sources.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

BoardName = Literal[
    "awr1243",
    "awr2243",
    "awr1443",
    "iwr1443",
    "awr1642",
    "iwr1642",
    "awr1843",
    "iwr1843",
    "awr6843isk",
    "iwr6843isk",
    "awr1843aop",
    "iwr1843aop",
    "awr6843aop",
    "iwr6843aop",
    "iwr6843isk-ods",
    "bgt60tr13c",
    "mmwcas-rf-evm",
]

Point = tuple[float, float]


class Board(NamedTuple):
    """Each antenna's x and z in wavelengths, by its number from 0."""

    band_ghz: tuple[float, float]
    lanes: Literal[2, 4] | None  # of LVDS to a DCA1000, if the board can feed one
    tx: tuple[Point, ...]
    rx: tuple[Point, ...]
    inverted_rx: tuple[int, ...] = ()  # fed from the opposite side, and so 180° out of phase

    def positions(
        self, side: str, numbers: Sequence[int], heights: bool = True
    ) -> list[float] | list[list[float]]:
        """`array.tx.positions` or `array.rx.positions`: x alone where the heights are equal."""
        points = [(self.tx if side == "tx" else self.rx)[number] for number in numbers]
        if heights and len({z for _, z in points}) > 1:
            return [list(point) for point in points]
        return [x for x, _ in points]

    def rx_signs(self, numbers: Sequence[int]) -> list[int]:
        """What each of these receivers must be multiplied by."""
        return [-1 if number in self.inverted_rx else 1 for number in numbers]


def _halves(x: Sequence[int], z: Sequence[int] | None = None) -> tuple[Point, ...]:
    """The makers count in half wavelengths."""
    return tuple((a / 2, b / 2) for a, b in zip(x, z or [0] * len(x), strict=True))


_ROW = _halves([0, 1, 2, 3])
_MIDDLE_RAISED = _halves([0, 2, 4], [0, -1, 0])
_60_GHZ, _77_GHZ = (57, 64), (76, 81)

_BOARDS = {
    "1243": Board(_77_GHZ, 4, _MIDDLE_RAISED, _ROW),
    "2243": Board(_77_GHZ, 4, _MIDDLE_RAISED, _ROW),
    "1443": Board(_77_GHZ, 4, _MIDDLE_RAISED, _ROW),
    "1642": Board(_77_GHZ, 2, _halves([0, 4]), _ROW),
    "1843": Board(_77_GHZ, 2, _MIDDLE_RAISED, _ROW),
    "6843isk": Board(_60_GHZ, 2, _MIDDLE_RAISED, _ROW),
    "1843aop": Board(_77_GHZ, 2, _halves([0, 0, 0], [0, 1, 2]), _ROW[::-1]),
    "6843aop": Board(
        _60_GHZ, 2, _halves([0, 2, 0], [0, 2, 2]), _halves([1, 1, 0, 0], [1, 0, 1, 0]), (1, 3)
    ),
    "6843isk-ods": Board(
        _60_GHZ, 2, _halves([0, 2, 2], [0, 0, 2]), _halves([0, 0, 1, 1], [0, 1, 1, 0]), (1, 2)
    ),
    "bgt60tr13c": Board(_60_GHZ, None, _halves([0]), _halves([0, 1, 1], [0, 1, 0])),
    # TI's table for the cascade runs the other way on both axes, and its scripts negate the angles.
    "mmwcas-rf-evm": Board(
        _77_GHZ,
        None,
        _halves([32 - x for x in (11, 10, 9, *range(32, -1, -4))], [-6, -4, -1, *[0] * 9]),
        _halves([53 - first - n for first in (11, 50, 46, 0) for n in range(4)]),
    ),
}


def wrong_band(name: BoardName, carrier_ghz: float, source: str) -> str | None:
    """A warning if the board cannot send this carrier. `source` says where the carrier is from."""
    layout = board(name)
    low, high = layout.band_ghz
    if low <= carrier_ghz <= high:
        return None
    fitting = [
        other
        for other in get_args(BoardName)
        if board(other).band_ghz[0] <= carrier_ghz <= board(other).band_ghz[1]
    ]
    return (
        f'{source} and capture.board = "{name}" do not belong together: the carrier is '
        f"{carrier_ghz:.4g} GHz, and that board sends from {low:g} to {high:g} GHz. Another "
        "board's antennas give wrong angles"
        + f"; the boards for that carrier are {', '.join(fitting)}"
        * bool(fitting)
    )


def board(name: BoardName) -> Board:
    """The automotive and the industrial board of one device have the same antennas."""
    return _BOARDS[name.removeprefix("awr").removeprefix("iwr")]
