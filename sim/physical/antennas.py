"""Our radar's antennas as they really are, and who sends in each chirp of a pulse."""

import numpy as np

from beamformer.types import Complex, Matrix, Reals, Tensor
from sim.hardware import Elements, Hardware
from sim.physical.tones import Paths, Senders, Sweep, add_echoes
from sim.scene import Scene

_NEGLIGIBLE = 1e-5  # the amplitude that couples into a far element

Mismatch = tuple[Complex, Complex] | None  # a factor for each transmitter, and each receiver


class Antennas:
    """From paths to the mixers' outputs.

    The mixer's phase grows with the path. So an element at position x of `[array]` stands at −x·λ,
    and a plane wave then gives the steering vector that the rest of the project presumes.

    Attributes:
        shape: Of a pulse's samples: (rows, receivers, samples).
        starts_s: The time of each row's middle sample, after the pulse's own.
        codes: Each transmitter's sign in each row.
        tx_m: Each transmitter's x and z.
        rx_m: Each receiver's.
    """

    def __init__(self, scene: Scene, hardware: Hardware) -> None:
        sensor, radar, array = scene.sensor, scene.radar, scene.array
        assert sensor is not None and radar is not None and radar.carrier_ghz is not None
        self.hardware, self.codes = hardware, sensor.codes(array.tx.size)
        self.shape = len(self.codes), array.rx.size, sensor.samples
        self.starts_s = sensor.starts(radar, array.tx.size) / scene.prf_hz
        self.tx_m = _metres(hardware.tx, radar.wavelength_m)
        self.rx_m = _metres(hardware.rx, radar.wavelength_m)
        rate_hz, slope_hz_s = sensor.sample_rate_msps * 1e6, sensor.slope_mhz_us * 1e12
        self.sweep = Sweep(
            radar.carrier_ghz * 1e9, slope_hz_s, rate_hz, sensor.samples, sensor.gates
        )

        # A feed is one transmitter in one chirp. It drives its own element, and any that couple.
        rows, self._feeds = np.nonzero(self.codes)
        self._signs = None
        if not np.array_equal(self.codes[rows, self._feeds], np.ones(len(self.codes))):
            self._signs = (self.codes[:, self._feeds] * np.eye(len(self.codes))[:, rows]).astype(
                np.complex64
            )
        mixing = np.eye(array.tx.size) if hardware.tx.mixing is None else hardware.tx.mixing
        driven = np.abs(mixing[self._feeds]) > _NEGLIGIBLE
        feeds, self._elements = np.nonzero(driven)
        weights = np.outer(mixing[self._feeds][driven], np.ones(array.rx.size))
        self._senders = Senders(
            feeds, self.starts_s[rows][feeds], self.tx_m[self._elements], weights
        )
        self._coupling = hardware.rx.mixing
        if self._coupling is not None and not np.any(
            self._coupling - np.diag(np.diag(self._coupling))
        ):
            self._senders = self._senders._replace(weights=weights * np.diag(self._coupling))
            self._coupling = None

    def add(self, out: Tensor, paths: Paths, times_s: Reals, mismatch: Mismatch = None) -> None:
        """Add the echoes to (pulses, *shape)."""
        senders, gains = self._senders, self.hardware.channel_gain
        if mismatch:
            factors = np.outer(mismatch[0][self._elements], mismatch[1])
            senders = senders._replace(weights=senders.weights * factors)
        if self._signs is None and self._coupling is None and gains is None:
            add_echoes(out, self.sweep, paths, times_s, senders, self.rx_m)
            return
        fed: Tensor = np.zeros((len(out), len(self._feeds), *self.shape[1:]), np.complex64)
        add_echoes(fed, self.sweep, paths, times_s, senders, self.rx_m)
        if self._coupling is not None:
            fed = self._coupling.astype(np.complex64) @ fed
        if gains is not None:
            fed *= gains[self._feeds, :, None].astype(np.complex64)
        if self._signs is not None:
            fed = (self._signs @ fed.reshape(*fed.shape[:2], -1)).reshape(out.shape)
        out += fed

    def respond(self, fields: Tensor) -> Matrix:
        """What the channels give for (…, Mt, Mr) fields at the elements, all at one time."""
        hardware = self.hardware
        values = hardware.rx.respond(hardware.tx.respond(fields.mT).mT)
        return values if hardware.channel_gain is None else values * hardware.channel_gain


def _metres(elements: Elements, wavelength_m: float) -> Reals:
    positions = elements.positions
    points = positions if positions.ndim == 2 else np.outer(positions, [1, 0])
    return np.ascontiguousarray(-wavelength_m * points, float)
