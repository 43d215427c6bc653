"""`capture.replica`: a pulsed radar's transmitted pulse, from a file of arrays or a table."""

from pathlib import Path

import numpy as np

from beamformer import InputError
from beamformer.types import Vector
from dsp.frontend.stage import PulseLayout
from mimobeam.capture.arrays.formats import listing, variables
from mimobeam.capture.calibration.number_tables import parse_samples
from mimobeam.capture.files.kinds import file_kind
from mimobeam.settings.capture import Capture
from mimobeam.settings.text import read_text

_MOST_SAMPLES = 2**24


def read_replica(capture: Capture, pulse: PulseLayout) -> Vector:
    """The replica of a resolved capture, once it is found to fit the pulses."""
    assert capture.replica is not None
    path = Path(capture.replica)
    if pulse.samples is None or pulse.compressed:
        raise InputError(
            "capture.replica filters the sample axis, and capture.axes names none; "
            "leave it out if the pulses are compressed already"
        )
    if pulse.real:
        raise InputError(
            "capture.replica needs I and Q, but the samples are real; mix them down first, or "
            "name an iq axis in capture.axes"
        )
    try:
        replica = _read(path)
    except InputError as error:
        raise InputError(
            f"capture.replica: {path}: {str(error).removeprefix(f'{path} ')}"
        ) from None
    if not (np.isfinite(replica).all() and replica.any()):
        raise InputError(f"capture.replica: {path} must hold finite numbers, and not only zeros")
    replica = np.trim_zeros(replica, "b")  # MATLAB's waveforms fill a whole pulse interval
    if len(replica) > pulse.samples:
        raise InputError(
            f"capture.replica: {path} has {len(replica)} samples, but a pulse has only "
            f"{pulse.samples}; check its sample rate, and capture.axes"
        )
    return replica


def _read(path: Path) -> Vector:
    if not path.is_file():
        raise InputError("no such file")
    kind = file_kind(path)
    if kind not in ("npy", "npz", "mat", "hdf5"):
        return parse_samples(read_text(path))
    found = variables(path, kind)
    arrays = [item for item in found.values() if item.size]
    vectors = [item for item in arrays if _length(item.shape, item.kind) > (len(arrays) > 1)]
    if len(vectors) != 1:
        raise InputError(
            "it must hold one vector, or two columns of I and Q, but it holds:"
            f"{listing(found) or ' nothing'}"
        )
    if (length := _length(vectors[0].shape, vectors[0].kind)) > _MOST_SAMPLES:
        raise InputError(f"its {length} samples are over the limit of {_MOST_SAMPLES}")
    values = vectors[0].corner().astype(complex).squeeze()
    if values.ndim < 2:
        return values.ravel()
    return (values if values.shape[1] == 2 else values.T) @ [1, 1j]


def _length(shape: tuple[int, ...], kind: str) -> int:
    """Of a vector, or of real pairs; and 0 for anything else."""
    lengths = sorted(length for length in shape if length > 1) or [1]
    pairs = len(lengths) == 2 and lengths[0] == 2 and not kind.startswith("complex")
    return lengths[-1] if pairs or len(lengths) == 1 else 0
