"""Which antenna each stored channel belongs to, and which of them are kept."""

from collections.abc import Sequence
from typing import NamedTuple

from beamformer import InputError, MimoArray
from dsp.frontend.stage import PulseLayout
from mimobeam.settings.capture import Capture


class Side(NamedTuple):
    """The transmitters or the receivers, by their numbers on the board."""

    stored: list[int]  # in the capture's order
    kept: list[int]  # in the order of `[array]`

    @property
    def places(self) -> list[int]:
        """Where each of the kept ones is among those stored."""
        return [self.stored.index(number) for number in self.kept]


def antennas(capture: Capture, pulse: PulseLayout, array: MimoArray | None) -> tuple[Side, Side]:
    """The transmitters and the receivers. `array` can tell how a `channel` axis divides."""
    codes, chirps = capture.tx_codes, pulse.tx
    if chirps is None and (codes or capture.tx_order):
        chirps = len(codes or capture.tx_order or ())
    elif chirps is None and capture.rx_order:
        chirps = pulse.channels // len(capture.rx_order)
    elif chirps is None and array and array.channels == pulse.channels:
        chirps = array.tx.size
    if not chirps or pulse.channels % chirps:
        wanted = f", and [array] has {array.tx.size} × {array.rx.size}" if array else ""
        raise InputError(
            f"the capture has {pulse.channels} channels{wanted}; to use only some, "
            "split them into tx and rx with capture.axes and capture.shape"
        )
    if codes and len(codes) != chirps:
        raise InputError(f"capture.tx_codes has {len(codes)} rows, but a pulse has {chirps} chirps")
    return (
        _side("tx", len(codes[0]) if codes else chirps, capture.tx_order, capture.select_tx),
        _side("rx", pulse.channels // chirps, capture.rx_order, capture.select_rx),
    )


def _side(
    name: str, size: int, order: Sequence[int] | None, selected: Sequence[int] | None
) -> Side:
    if order and len(order) != size:
        raise InputError(f"capture.{name}_order names {len(order)} antennas of {size}")
    stored = list(order or range(size))
    if missing := set(selected or ()) - set(stored):
        raise InputError(
            f"capture.select_{name} names {min(missing)}, but the capture has {sorted(stored)}"
        )
    return Side(stored, list(selected or sorted(stored)))
