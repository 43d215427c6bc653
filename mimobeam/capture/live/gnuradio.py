"""Live snapshots from a GNU Radio ZMQ sink: whole vectors of Mt·Mr complex64 values."""

import re
from collections.abc import Iterator

import numpy as np
import zmq

from beamformer import InputError
from beamformer.types import Matrix
from mimobeam.capture.front_end import calibration
from mimobeam.settings.capture import Capture
from mimobeam.wire.codec import MalformedError, Rejects
from mimobeam.wire.network import Network

# With "Pass Tags" a message begins: 0x5FF0, version 1, a 64-bit offset, a 64-bit count of tags.
_TAG_HEADER = re.compile(rb"\xf0\x5f\x01.{8}.{3}\0{5}", re.S)
_BLOCK_SAMPLES = 2**17
_CHECKED_SAMPLES = 1024  # that are not zero, at the stream's start
# Half of all 32-bit patterns, and nearly all pairs of small integers, are floats beyond these.
_SANE_LEVELS = 1e-18, 1e18
_ABSURD_SHARE = 0.25


def receive_snapshots(capture: Capture, channels: int) -> Iterator[Matrix]:
    """Never ends. A first message that does not fit is refused; later ones are dropped."""
    correction, rejects, accepted = calibration(capture, channels), Rejects(), False
    checked = 0
    with Network() as network:
        kind = zmq.SUB if capture.sink == "pub" else zmq.PULL
        socket = network.connect(kind, capture.address or "", rcvhwm=1000 if capture.live else 16)
        if kind == zmq.SUB:
            socket.subscribe(capture.key)
        while True:
            try:
                vectors = _vectors(socket.recv_multipart(), channels)
            except MalformedError as error:
                if not accepted:
                    raise InputError(f"GNU Radio at {capture.address} sent {error}") from None
                rejects.add(error)
                continue
            accepted = True
            if checked < _CHECKED_SAMPLES:
                checked += int(np.count_nonzero(vectors))
                if kind_sent := _other_type(vectors):
                    raise InputError(
                        f"GNU Radio at {capture.address} sent what looks like {kind_sent}, but "
                        "samples must be complex64 (gr_complex); set the sink's type to complex"
                    )
            for part in np.array_split(vectors, -(-vectors.size // _BLOCK_SAMPLES)):
                values = part.astype(np.complex128)
                if capture.iq_swap:
                    values.real, values.imag = part.imag, part.real
                with np.errstate(all="ignore"):
                    corrected = values * correction
                yield corrected


def _vectors(frames: list[bytes], channels: int) -> np.ndarray:
    data = frames[-1]  # a key, if there is one, comes before it
    if len(frames) > 2:
        raise MalformedError(f"a message of {len(frames)} frames, not a key and data")
    if _TAG_HEADER.match(data):
        raise MalformedError("stream tags; set the sink's Pass Tags to No")
    if not data or len(data) % (8 * channels):
        raise MalformedError(
            f"{len(data)} bytes, which are not whole vectors of {channels} channels × 8 bytes = "
            f"{8 * channels}. Samples must be complex64 (gr_complex), not floats or integers: "
            f"set the sink's type to complex and its vector length to {channels}"
        )
    return np.frombuffer(data, "<c8").reshape(-1, channels)


def _other_type(vectors: np.ndarray) -> str | None:
    """Other types can fill whole vectors too, but read as complex64 their values are absurd."""
    values = vectors.ravel()[: 16 * _CHECKED_SAMPLES]
    doubles = values.view("<f8")
    # A double that holds a whole number has an empty lower half, and an upper one from 1.875 to 16.
    upper = np.abs(values.imag[values.imag != 0])
    whole = len(upper) > 4 and not values.real.any() and ((upper >= 1.875) & (upper < 16)).all()
    if not (whole or _absurd(values.real)):
        return None
    return "integers" if _absurd(values.imag) or _absurd(doubles) else "complex128 or float64"


def _absurd(values: np.ndarray) -> bool:
    """NaN is left out: that is a fault of the samples, which the DSP flags."""
    levels = np.abs(values[np.isfinite(values)])
    beyond = (levels > 0) & (levels < _SANE_LEVELS[0]) | (levels > _SANE_LEVELS[1])
    return bool(beyond.sum() > max(_ABSURD_SHARE * len(levels), 1))
