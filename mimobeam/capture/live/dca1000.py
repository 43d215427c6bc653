"""A live DCA1000 as a stream of blocks. Nothing is sent: another tool starts the card."""

import ipaddress
import logging
import queue
import re
import socket
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress

import numpy as np

from beamformer import InputError, Pulses
from beamformer.model.block import reports_between
from mimobeam.capture.checks.diagnosis import diagnose
from mimobeam.capture.front_end import adc_check_of, carried_gates, front_end_of
from mimobeam.capture.raw import packets
from mimobeam.capture.raw.layout import RawLayout
from mimobeam.capture.raw.packets import Framing, Packet, PulseCutter, RawPulses, Reorderer
from mimobeam.capture.reader import CaptureReader
from mimobeam.settings.scenario import Scenario
from mimobeam.support.formatting import counted

log = logging.getLogger("mimobeam")

USUAL_ADDRESS = "udp://192.168.33.30:4098"  # where a card sends, as it leaves the factory

_ADDRESS = re.compile(r"(?:udp://)?(?:([\w.]+):)?([0-9]{1,5}|\*)")
_MAX_HELD_BYTES = 2**26
_SOCKET_BYTES = 2**25
_QUEUED_PACKETS = 2**15  # 48 MB: over half a second at the card's full rate
_QUIET_S = 0.5  # after so long with no packet, none that is missing will come
_POLL_S = 0.1
_REPORT_S = 5.0

Datagram = tuple[bytes, tuple[str, int]]


def receive_pulses(scenario: Scenario, start: int = 0) -> Iterator[Pulses]:
    """Settings that cannot work are refused now; the port is opened when pulses are first taken.

    The stream ends when the radar has sent `scenario.pulses`, whether or not they all came.
    """
    capture = scenario.capture
    assert capture is not None
    layout = RawLayout(capture)
    front_end, skip = front_end_of(capture, scenario.array, layout.pulse), layout.skip
    gates = carried_gates(scenario, layout.pulse, layout.loops)
    framing = Framing(layout.pulse_bytes, layout.loops, skip.before_frame, skip.after_frame)
    check = adc_check_of(scenario, front_end, layout.loops)
    if front_end.needs_whole_frames:
        framing = framing._replace(block_bytes=layout.frame_bytes)
    elif check.repairs:
        framing = framing._replace(block_bytes=min(layout.frame_bytes, _MAX_HELD_BYTES))
    if (held := max(framing.block_bytes, framing.pulse_bytes)) > _MAX_HELD_BYTES:
        raise InputError(
            f"a live DCA1000 would have to hold {held} bytes at once, over the limit of "
            f"{_MAX_HELD_BYTES}; check capture.shape"
        )

    def blocks() -> Iterator[Pulses]:
        delivered, reported = 0, -1
        check.warm_up()
        with closing(_listen(capture.address or "", framing)) as stream:
            for clock, data in stream:
                if not delivered:
                    for warning in diagnose(CaptureReader(capture, scenario.array, block=data)):
                        log.warning("%s", warning)
                frame = layout.decode(np.frombuffer(data, np.uint8))
                frame, reports = check(frame[None], clock % layout.loops)
                if reports and not check.repairs:  # a frame then comes in several blocks
                    number = clock // layout.loops
                    reports, reported = reports if number != reported else (), number
                snapshots = front_end(frame, gates)[: max(scenario.pulses - clock, 0)]
                lost = min(clock, scenario.pulses) - delivered
                reports = reports_between(reports, 0, len(snapshots))
                yield Pulses(start + delivered, snapshots, None, lost, reports)
                delivered += len(snapshots)
                if delivered + lost >= scenario.pulses:
                    return

    return blocks()


def udp_address(address: str) -> tuple[str, int]:
    """The host and port of `udp://HOST:PORT`, `HOST:PORT` or `PORT`. No name is looked up."""
    found = _ADDRESS.fullmatch(address.strip())
    with suppress(ValueError):
        if found and (port := int(found[2].replace("*", "0"))) < 2**16:
            host = "127.0.0.1" if found[1] in (None, "localhost") else found[1]
            return str(ipaddress.IPv4Address(host)), port
    raise InputError(
        f"capture.address = {address!r} is not an IPv4 address and UDP port of this machine; "
        f'a card usually sends to capture.address = "{USUAL_ADDRESS}"'
    )


def _listen(address: str, framing: Framing) -> Generator[RawPulses, None, None]:
    """The card's undamaged pulses, in order, until the generator is closed."""
    order, cutter = Reorderer(), PulseCutter(framing)
    with _receiving(address) as datagrams:
        report = _Report(order, cutter)
        try:
            while True:
                try:
                    datagram, (host, _) = datagrams.get(timeout=_QUIET_S)
                except queue.Empty:
                    for chunk in order.flush():
                        yield from cutter.add(chunk)
                    if framing.block_bytes < framing.frame_pulses * framing.pulse_bytes:
                        yield from cutter.flush()
                    report.log_silence()
                    continue
                if packet := Packet.parse(datagram, host):
                    for chunk in order.add(packet):
                        yield from cutter.add(chunk)
                else:
                    order.ignored += 1
                report.log_if_due()
        finally:
            report.log_changes()


@contextmanager
def _receiving(address: str) -> Iterator["queue.SimpleQueue[Datagram]"]:
    """A thread does nothing but empty the socket, whose own buffer may hold only milliseconds."""
    datagrams: queue.SimpleQueue[Datagram] = queue.SimpleQueue()
    stop = threading.Event()

    def receive() -> None:
        while not stop.is_set():
            with suppress(OSError):  # a timeout, or on Windows a datagram that is too long
                datagram = udp.recvfrom(packets.HEADER_BYTES + packets.MAX_PAYLOAD_BYTES + 1)
                if datagrams.qsize() < _QUEUED_PACKETS:  # or else it is counted as lost
                    datagrams.put(datagram)

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        _bind(udp, address)
        thread = threading.Thread(target=receive, name="dca1000", daemon=True)
        thread.start()
        log.info("listening for a DCA1000 at udp://%s:%d", *udp.getsockname())
        try:
            yield datagrams
        finally:
            stop.set()
            thread.join()


def _bind(udp: socket.socket, address: str) -> None:
    for halvings in range(8):  # Linux grants what it can, where macOS refuses
        with suppress(OSError):
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BYTES >> halvings)
            break
    udp.settimeout(_POLL_S)
    try:
        udp.bind(udp_address(address))
    except OSError as error:
        raise InputError(
            f"cannot listen at capture.address = {address!r}: {error.strerror}. It must be this "
            "machine's own address, not the card's, and no other recorder may hold the port"
        ) from None


class _Report:
    """Running totals for the log, whenever they have changed, but not too often."""

    def __init__(self, order: Reorderer, cutter: PulseCutter) -> None:
        self._order, self._cutter = order, cutter
        self._logged = (0, 0, 0)
        self._due = time.monotonic() + _REPORT_S
        self._hint_at: float | None = self._due

    def log_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.log_changes()

    def log_silence(self) -> None:
        self.log_changes()
        if not self._cutter.streams and self._hint_at and time.monotonic() >= self._hint_at:
            self._hint_at = None
            log.warning(
                "no data from a DCA1000 yet: start its recording and then the sensor, and check "
                "capture.address and the firewall"
            )

    def log_changes(self) -> None:
        self._due = time.monotonic() + _REPORT_S
        totals = self._cutter.lost_packets, self._order.ignored, max(self._cutter.streams - 1, 0)
        if totals != self._logged:
            self._logged = lost, ignored, restarts = totals
            parts = [f"{counted(lost, 'packet')} lost"]
            parts += [f"{ignored:,} ignored as late, repeated or stray"] * bool(ignored)
            parts += [f"{counted(restarts, 'restart')} of the card"] * bool(restarts)
            log.warning("DCA1000, so far: %s", "; ".join(parts))
