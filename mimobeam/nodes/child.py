"""A node started by `mimobeam run`: `python -P -m mimobeam.nodes.child source|dsp`.

Its job comes as a line of JSON on standard input, and it stops when that input closes, as it does
however the supervisor ends. It reports as lines of JSON on standard error.
"""

import json
import logging
import os
import sys
import threading
import time
from contextlib import suppress
from typing import Any

from mimobeam.support.errors import explain
from mimobeam.support.runtime import hasten_start, stop_on_signals

_GRACE_S = 8.0  # after a stop, a node that is stuck ends itself
_reporting = threading.Lock()


def report(**event: Any) -> None:
    """Tell the supervisor, if it is still there."""
    with _reporting, suppress(OSError):
        os.write(2, b"\n" + json.dumps(event).encode() + b"\n")


class _Reporter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        report(event="log", level=record.levelno, text=record.getMessage())


def _source(stop: threading.Event) -> None:
    from mimobeam.nodes.source.node import SourceNode
    from mimobeam.settings.scenario import Scenario
    from mimobeam.sources.feed import open_feed
    from mimobeam.wire.network import Network

    job = _job(stop)
    feed = open_feed(Scenario.model_validate(job["settings"]), job["recording"], None, *job["span"])
    with Network() as network:
        node = SourceNode(network, "127.0.0.1:*", feed, job["realtime"], job["speed"])
        report(event="bound", address=node.address)
        node.serve(stop)


def _dsp(stop: threading.Event) -> None:
    from mimobeam.nodes.dsp.node import DspNode, DspOptions
    from mimobeam.recording.header import LeadIn
    from mimobeam.wire.control import Command
    from mimobeam.wire.network import Network
    from mimobeam.wire.publisher import Publisher
    from mimobeam.wire.receiver import Receiver

    job = _job(stop)
    with Network() as loopback, Network(job["keys"], job["insecure"]) as outside:
        publisher = Publisher(outside, job["publish"])
        report(event="bound", address=publisher.address)
        node = DspNode(
            Receiver(loopback, job["source"]), publisher, DspOptions(**job["options"]), stop
        )
        verifier = None
        node.commands = [Command.model_validate(command) for command in job["commands"]]
        node.lead_in = job["lead_in"] and LeadIn.model_validate(job["lead_in"])
        if job["verify"]:
            from mimobeam.recording.reader import Recording
            from mimobeam.recording.verify import Verifier

            verifier = Verifier(Recording(job["verify"]), lambda: node.session)
            node.listeners.append(verifier)
        try:
            node.serve()
        finally:
            if node.summary:
                report(event="summary", summary=node.summary.model_dump())
        if verifier:
            verifier.finish(bool(node.summary and node.summary.complete))


def _job(stop: threading.Event) -> dict[str, Any]:
    line = sys.stdin.buffer.readline()
    if not line.endswith(b"\n"):
        os._exit(0)
    # On Windows, loading a BLAS looks at standard input, and waits for any read of it to end.
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_stop_with_supervisor, args=(lifeline, stop), daemon=True).start()
    return json.loads(line)


def _stop_with_supervisor(lifeline: int, stop: threading.Event) -> None:
    os.read(lifeline, 1)
    stop.set()
    time.sleep(_GRACE_S)
    os._exit(1)


def main() -> None:
    """Run the node named on the command line."""
    hasten_start()
    log = logging.getLogger("mimobeam")
    log.addHandler(_Reporter())
    log.setLevel(logging.INFO)
    status = 0
    try:
        {"source": _source, "dsp": _dsp}[sys.argv[1]](stop_on_signals())
    except Exception as error:
        text, status = explain(error)
        report(event="error", text=text, status=status)
    os._exit(status)  # everything is flushed and closed; unloading Numba would only take time


if __name__ == "__main__":
    main()
