"""Which transmitters a pulse's chirps hold, and with what signs."""

import logging
from collections.abc import Sequence

import numpy as np

from beamformer import InputError
from mimobeam.settings.text import Table

log = logging.getLogger("mimobeam")


def transmitter_keys(chirps: Sequence[Sequence[tuple[int, float]]]) -> Table:
    """`tx_order`, and `tx_codes` unless the transmitters simply take turns.

    Args:
        chirps: For each chirp of a pulse, each transmitter that is on, and its phase in degrees.
    """
    order = list(dict.fromkeys(tx for chirp in chirps for tx, _ in chirp))
    if not order:
        raise InputError("no chirp of the frame has a transmitter switched on")
    codes, offsets = np.zeros((len(chirps), len(order)), int), dict[int, float]()
    for row, chirp in zip(codes, chirps, strict=True):
        for tx, phase_deg in chirp:
            half_turns, rest = divmod(phase_deg - offsets.setdefault(tx, phase_deg % 180), 180)
            if rest:
                raise InputError(
                    f"the phase shifter turns transmitter {tx} from chirp to chirp by other than "
                    "180°, as in Doppler-division MIMO or a beam sweep, which cannot be read"
                )
            row[order.index(tx)] = -1 if half_turns % 2 else 1
    rank = np.linalg.matrix_rank(codes)
    if rank == 1:  # transmitters that always send together act as one
        order, codes = order[:1], codes[:, :1]
    elif rank < len(order):
        masks = [sum(1 << tx for tx, _ in chirp) for chirp in chirps]
        raise InputError(
            f"the transmitter masks {masks} are not time-division, and no phase code "
            "(bpmCfg) parts the transmitters that send together"
        )
    elif len(set(offsets.values())) > 1:
        log.warning(
            "txPhaseShifter turns the transmitters by %s degrees. Unless that corrects the board, "
            "angles are wrong until `mimobeam calibrate` has measured it",
            [offsets[tx] for tx in order],
        )
    if np.array_equal(codes, np.eye(len(chirps))):
        return {"tx_order": order}
    return {"tx_order": order, "tx_codes": codes.tolist()}
