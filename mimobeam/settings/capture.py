"""The `[capture]` table."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from beamformer.model.geometry import MAX_CHANNELS, MAX_ELEMENTS
from beamformer.model.radar import SPEED_OF_LIGHT_M_S, DopplerSign, Taper
from beamformer.settings import Settings, added
from dsp.detection.sweep import Sweep
from mimobeam.settings.boards import BoardName

SIGMF_ARRAY_KEY = "mimobeam:array"
MAX_FILES = 100_000
MAX_PULSE_VALUES = 2**24  # channels × samples
MAX_PULSE_CHIRPS = 512  # the size of a TI device's chirp table

Format = Literal["npy", "npz", "mat", "hdf5", "dca1000", "sigmf", "gnuradio", "samples"]
Axis = Annotated[
    Literal["frame", "pulse", "tx", "rx", "channel", "sample", "gate", "iq"],
    BeforeValidator(lambda name: name.strip().lower() if isinstance(name, str) else name),
]
Antennas = Annotated[
    tuple[Annotated[int, Field(ge=0, lt=MAX_ELEMENTS)], ...],
    Field(min_length=1, max_length=MAX_ELEMENTS),
]
Positive = Annotated[float, Field(gt=0, lt=1e9)]
Bytes = Annotated[int, Field(ge=0, lt=2**40, multiple_of=2)]
Code = Annotated[tuple[Literal[-1, 0, 1], ...], Field(min_length=1, max_length=MAX_ELEMENTS)]

# The keys that describe a DCA1000's stream of words, and mean nothing for an array.
RAW_KEYS = ("reordered", "real", "bits", "packet_headers", "chirp_header_bytes", "skip")


class Chirp(Settings):
    """The FMCW chirp. `config` fills it in."""

    carrier_ghz: Positive | None = Field(None, description="Frequency at the middle sample.")
    slope_mhz_us: Positive | None = Field(None, description="Frequency slope.")
    sample_rate_msps: Positive | None = Field(None, description="Samples a microsecond.")
    period_us: Positive | None = Field(
        None, description="From one transmitter's chirp to the next one's."
    )
    starts_us: tuple[Annotated[float, Field(ge=0, lt=1e9)], ...] | None = added(
        None,
        max_length=MAX_PULSE_CHIRPS,
        description="When each chirp of a pulse begins, if not evenly. `period_us` is the mean.",
    )
    fft_length: int | None = added(
        None, ge=1, lt=2**31, description="Of the FFT that made a `gate` axis. Default: the axis's."
    )
    frame_period_ms: Positive | None = added(None, description="From one frame to the next.")

    def bin_m(self, samples: int) -> float | None:
        """The width of a range bin, c·fs / (2·slope·samples), if it is known."""
        if not (self.slope_mhz_us and self.sample_rate_msps):
            return None
        samples = self.fft_length or samples
        return SPEED_OF_LIGHT_M_S * self.sample_rate_msps / (2e6 * self.slope_mhz_us * samples)


class Calibration(Settings):
    """A complex factor for each virtual channel that is kept."""

    re: tuple[float, ...] = Field(max_length=MAX_CHANNELS, description="Real parts.")
    im: tuple[float, ...] = Field(max_length=MAX_CHANNELS, description="Imaginary parts.")
    range_bias_m: float = added(
        0.0, ge=-1e6, le=1e6, description="By how much the board measures ranges too long."
    )


class Skip(Settings):
    """The bytes of a raw stream that belong to other subframes and profiles."""

    before_frame: Bytes = Field(0, description="At the start of each frame.")
    after_frame: Bytes = Field(0, description="At its end.")
    before_chirps: tuple[Bytes, ...] = Field(
        (), max_length=MAX_PULSE_CHIRPS, description="Before each chirp of a pulse."
    )
    after_pulse: Bytes = Field(0, description="After a pulse's last chirp.")


class Capture(Settings):
    """Where real data is, how it is laid out, and how it becomes snapshots."""

    file: tuple[str, ...] = Field(
        (),
        max_length=MAX_FILES,
        description="A path, a list of paths, or a pattern such as `frame_*.npy`.",
    )
    format: Format | None = Field(None, description="Default: by the file's content.")
    variable: str | None = Field(
        None, description="Which array of several, such as `adc`, `run.cube` or `frames{2}`."
    )
    axes: tuple[Axis, ...] | None = Field(None, description="What each axis of the array is.")
    shape: tuple[Annotated[int, Field(ge=-1, lt=2**48)], ...] | None = Field(
        None, max_length=7, description="The length of each axis, if not as stored. One may be -1."
    )
    unsigned16: bool = Field(False, description="The values are 16-bit words that lost their sign.")
    offset_binary: bool = added(False, description="Each word is its value + 32768.")
    iq_swap: bool = Field(False, description="Q is stored where I should be.")
    config: str | None = Field(
        None, description="A TI `.cfg`, mmWave Studio's JSON, Lua or XML, or Infineon's JSON."
    )
    profile: int | None = added(None, ge=0, description="Which of the configuration's profiles.")
    subframe: int | None = added(None, ge=0, description="Which of its subframes, from 0.")
    lanes: Literal[2, 4] | None = Field(None, description="`dca1000`: the number of LVDS lanes.")
    reordered: bool | None = added(
        None, description="`dca1000`: the recorder has put the words into I, Q pairs."
    )
    real: bool | None = added(None, description="`dca1000`: the samples are real, a word each.")
    bits: Literal[12, 14, 16] | None = added(
        None, description="`dca1000`: how many of a word's bits are used. Default: 16."
    )
    packet_headers: bool | None = added(
        None, description="`dca1000`: the packets have kept their headers. Default: by the content."
    )
    chirp_header_bytes: Bytes | None = added(
        None, description="`dca1000`: the header before each chirp. Default: by the content."
    )
    skip: Skip | None = added(None, description="`dca1000`: `profile` and `subframe` fill it in.")
    board: BoardName | None = Field(None, description="Gives `[array]` and `lanes`.")
    tx_order: Antennas | None = Field(
        None, description="The transmitters' numbers, in the order stored. Default: 0, 1, …"
    )
    rx_order: Antennas | None = Field(None, description="The same for the receivers.")
    tx_codes: tuple[Code, ...] | None = added(
        None,
        min_length=1,
        max_length=MAX_PULSE_CHIRPS,
        description="Binary phase modulation: for each chirp of a pulse, each transmitter's sign, "
        "or 0 if it is off.",
    )
    select_tx: Antennas | None = Field(
        None, description="The transmitters to keep, in `[array]`'s order. Default: all, ascending."
    )
    select_rx: Antennas | None = Field(None, description="The same for the receivers.")
    chirp: Chirp = Field(default_factory=Chirp, description="Needed for metres and velocities.")
    replica: str | None = added(
        None,
        description="A pulsed radar's transmitted pulse, as a `.npy`, `.mat` or CSV file. The "
        "`sample` axis is matched-filtered with it, in place of the range FFT.",
    )
    positive_doppler: DopplerSign | None = added(
        None,
        description="What a positive Doppler frequency means. Default: `receding`, as from an FMCW "
        "mixer; with `replica`, `approaching`, as from an I/Q receiver or MATLAB.",
    )
    range_window: Taper = Field("hann", description="Applied before the range FFT.")
    range_bin: int | None = Field(None, ge=0, description="The gate, as a bin of that FFT.")
    range_m: float | None = Field(None, ge=0, le=1e9, description="The gate, in metres.")
    remove_clutter: bool = Field(False, description="Subtract each frame's mean over its pulses.")
    velocity_m_s: float | None = Field(
        None,
        ge=-1e6,
        le=1e6,
        description="Undo the time-division Doppler phase of a reflector receding at this speed.",
    )
    calibration: Calibration | None = Field(
        None,
        description="Multiplies each channel: a `.npy` or `.mat` file, a TI `.cfg` with "
        "`compRangeBiasAndRxChanPhase`, or `{ re = […], im = […] }`.",
    )
    address: str | None = Field(
        None, description="`gnuradio`: where its ZMQ sink is bound. `dca1000`: where to listen."
    )
    sink: Literal["push", "pub"] = Field("push", description="`gnuradio`: the kind of that sink.")
    key: str = Field("", max_length=255, description="`gnuradio`: a PUB sink's key, if it has one.")

    @field_validator("file", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("axes", "tx_order", "rx_order", "select_tx", "select_rx")
    @classmethod
    def _distinct(cls, items: tuple[Any, ...] | None) -> tuple[Any, ...] | None:
        if items and len(set(items)) < len(items):
            raise ValueError("each may be named only once")
        return items

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.format == "gnuradio":
            allowed = {"format", "address", "sink", "key", "iq_swap", "calibration"}
            allowed |= {"positive_doppler"}
            if unused := sorted(self.model_dump(exclude_defaults=True).keys() - allowed):
                raise ValueError(f"{unused[0]} does not apply to format = 'gnuradio'")
            if not self.address:
                raise ValueError("format = 'gnuradio' needs the address of the ZMQ sink")
        elif self.format == "samples":
            if self.file or self.address or self.variable:
                raise ValueError("format = 'samples' takes no file, variable or address")
        elif bool(self.file) == bool(self.address) or (self.address and self.format != "dca1000"):
            raise ValueError("give file, or else address with format = 'dca1000' or 'gnuradio'")
        if self.address and self.packet_headers is not None:
            raise ValueError("packet_headers is for files; live packets always have them")
        if self.unsigned16 and self.offset_binary:
            raise ValueError("give unsigned16 or offset_binary, not both")
        if self.tx_codes and len({len(code) for code in self.tx_codes}) > 1:
            raise ValueError("each row of tx_codes needs a sign for every transmitter")
        if self.range_bin is not None and self.range_m is not None:
            raise ValueError("give range_bin or range_m, not both")
        if self.shape and (0 in self.shape or self.shape.count(-1) > 1):
            raise ValueError("shape takes lengths of 1 or more, and -1 at most once")
        if self.shape and self.axes and len(self.shape) != len(self.axes):
            raise ValueError(f"axes names {len(self.axes)} axes, but shape has {len(self.shape)}")
        if self.axes and "channel" in self.axes and {"tx", "rx"} & set(self.axes):
            raise ValueError("axes takes either channel, or tx and rx")
        if self.axes and {"sample", "gate"} <= set(self.axes):
            raise ValueError("axes takes either sample, or gate if the range FFT is done already")
        if self.chirp.fft_length and "gate" not in (self.axes or ()):
            raise ValueError("chirp.fft_length describes a gate axis, and axes names none")
        if self.replica is not None:
            self._check_pulsed()
        return self

    def _check_pulsed(self) -> None:
        of_fmcw = {
            "config": self.config,
            "format = 'dca1000'": self.format == "dca1000",
            "chirp.slope_mhz_us": self.chirp.slope_mhz_us,
        }
        if key := next(filter(of_fmcw.get, of_fmcw), None):
            raise ValueError(f"{key} is for an FMCW radar, and replica for a pulsed one; give one")
        if self.calibration and self.calibration.range_bias_m:
            raise ValueError("with replica, a range bias goes in radar.first_gate_m")

    @property
    def doppler_sign(self) -> DopplerSign:
        """`positive_doppler`, or its default."""
        return self.positive_doppler or ("receding" if self.replica is None else "approaching")

    def gate_m(self, samples: int) -> float | None:
        """The gates' spacing, if known: a bin of the range FFT, or with a replica c/(2·fs)."""
        if self.replica is not None and self.chirp.sample_rate_msps:
            return SPEED_OF_LIGHT_M_S / (2e6 * self.chirp.sample_rate_msps)
        return self.chirp.bin_m(samples)

    def sweep(self, gate_m: float) -> Sweep | None:
        """What the detector needs of an FMCW chirp, if it is known, for gates of this spacing."""
        rate_msps, band_m = self.chirp.sample_rate_msps, self.chirp.bin_m(1)
        if self.replica is not None or not (rate_msps and band_m):
            return None
        length = max(round(band_m * (self.chirp.fft_length or 1) / gate_m), 1)
        if (given := self.calibration) is None:
            return Sweep(length, 1e6 * rate_msps)
        factors = np.array([complex(*parts) for parts in zip(given.re, given.im, strict=False)])
        return Sweep(length, 1e6 * rate_msps, given.range_bias_m / gate_m, factors)

    @property
    def live(self) -> bool:
        """Whether the source goes on whether or not we keep up."""
        return self.endless and (self.format == "dca1000" or self.sink == "pub")

    @property
    def endless(self) -> bool:
        """Whether it comes over the network, and so has no known length."""
        return bool(self.address)
