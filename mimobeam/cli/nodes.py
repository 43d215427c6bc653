"""`sim`, `dsp`, `monitor` and `steer`: one node each. And `keys`, for nodes on separate hosts."""

import logging
import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mimobeam.cli import options as o
from mimobeam.support.runtime import stop_on_signals
from mimobeam.wire import DEFAULT_PUBLISH_ADDRESS

log = logging.getLogger("mimobeam")


def sim(
    scenario: o.ScenarioName,
    bind: Annotated[str, Option(metavar="ADDRESS", help="Where a DSP node will connect.")],
    assignments: o.Assignments = None,
    pulses: o.PulseCount = None,
    pace: o.Pacing = None,
    keys: o.KeysFolder = None,
    insecure: o.Insecure = False,
) -> None:
    """Serve a scenario's pulses to one DSP node."""
    stop = stop_on_signals()
    from mimobeam.nodes.source.node import SourceNode
    from mimobeam.sources.feed import open_feed
    from mimobeam.sources.loading import load_scenario
    from mimobeam.wire.network import Network

    loaded = load_scenario(scenario, o.overrides(assignments, pulses))
    loaded.methods()
    with Network(keys, insecure) as network:
        realtime = o.is_realtime(pace, simulated=not loaded.capture)
        node = SourceNode(network, bind, open_feed(loaded), realtime)
        log.info("a DSP node can connect at %s", node.address)
        node.serve(stop)


def dsp(
    connect: Annotated[str, Option(metavar="ADDRESS", help="Where the source is bound.")],
    publish: o.Publish = None,
    assignments: o.Assignments = None,
    compare: o.Compare = None,
    record: o.Record = None,
    force: o.Force = False,
    json: o.Json = False,
    patience: Annotated[
        float, Option(metavar="SECONDS", min=0, help="How long a lost source has to come back.")
    ] = 20,
    keys: o.KeysFolder = None,
    insecure: o.Insecure = False,
    control: o.Control = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Process a source's pulses, with its settings, and publish the results."""
    stop = stop_on_signals()
    from mimobeam.monitor.terminal import print_summary
    from mimobeam.nodes.dsp.node import DspNode, DspOptions
    from mimobeam.settings.adjusting import DSP_KEYS, check_adjustable
    from mimobeam.wire.network import Network
    from mimobeam.wire.publisher import Publisher
    from mimobeam.wire.receiver import Receiver

    changes = o.overrides(assignments, compare=compare)
    check_adjustable(changes, DSP_KEYS)
    recorded = str(record) if record else None
    options = DspOptions(changes, recorded, force, json, patience, control, workers, scheduler)
    with Network(keys, insecure) as network:
        publisher = Publisher(network, publish)
        node = DspNode(Receiver(network, connect), publisher, options, stop)
        log.info("monitors can attach at %s", publisher.address)
        try:
            node.serve()
        finally:
            if node.summary and not json:
                print_summary(node.summary)
    if node.left_a_step:  # unloading BLAS under that thread could crash
        sys.stdout.flush()
        os._exit(0)


def monitor(
    address: Annotated[
        str, Argument(metavar="[ADDRESS]", help="Where a DSP node publishes.")
    ] = DEFAULT_PUBLISH_ADDRESS,
    web: o.Web = None,
    web_host: o.WebHost = o.LOOPBACK,
    json: o.Json = False,
    keys: o.KeysFolder = None,
    insecure: o.Insecure = False,
) -> None:
    """Watch a run until it ends; with --web, run after run until Ctrl-C."""
    stop = stop_on_signals()
    from mimobeam.monitor.subscriber import show_runs
    from mimobeam.wire.addresses import endpoint

    address = endpoint(address)
    with o.web_monitor(web, web_host, insecure) as page:
        if page:
            page.follow(address, keys)
        log.info("listening to %s", address)
        show_runs(address, keys, stop, as_json=json, forever=page is not None)


def steer(
    address: Annotated[
        str, Argument(metavar="[ADDRESS]", help="Where a DSP node publishes.")
    ] = DEFAULT_PUBLISH_ADDRESS,
    assignments: o.Assignments = None,
    keys: o.KeysFolder = None,
    timeout: Annotated[
        float, Option(metavar="SECONDS", help="How long to wait for the node's answer.")
    ] = 10,
) -> None:
    """Change a beam, the method or pfa in a run that has --control."""
    from beamformer import InputError
    from mimobeam.wire.control import send_command

    if not assignments:
        raise InputError("say what to change, as in --set dsp.look_deg=10")
    pulse = send_command(address, o.overrides(assignments), keys, timeout_s=timeout)
    print(f"it holds from pulse {pulse}")


def keys(
    folder: Annotated[Path, Argument(help="Gets a subfolder for each node.")] = Path("keys"),
) -> None:
    """Make CURVE keys for nodes on separate hosts."""
    from mimobeam.wire.keys import make_keys

    for home in make_keys(folder):
        print(f"{home}: copy it to the host of `mimobeam {home.name}`, and pass it as --keys")
