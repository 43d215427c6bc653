"""Taking part in a live run from Python: steering it, or being its source."""

import threading
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from beamformer import InputError, Pulses
from mimobeam.nodes.source.node import SourceNode
from mimobeam.sources.feed import Feed
from mimobeam.sources.loading import ScenarioLike, scenario_of
from mimobeam.sources.user import UserSource
from mimobeam.wire.control import send_command
from mimobeam.wire.network import Network
from sim.scene import MAX_PULSES


def steer(
    address: str | int,
    changes: Mapping[str, Any],
    *,
    keys: str | Path | None = None,
    timeout: float = 10.0,
) -> int:
    """Change a run that was started with `--control`.

    Args:
        address: Where its DSP node publishes, as for `subscribe`.
        changes: By dotted key: a beam's direction, gate or track (`{"beams.0.follow": 2}`),
            `dsp.look_deg`, `dsp.training`, `detect.pfa`, or the method and its arguments.
        keys: The `steer` folder from `mimobeam keys`.
        timeout: Seconds to wait for the answer.

    Returns:
        The pulse from which the changes hold: a result obeys them if its `pulse` is this or later.
        They are recorded by then.

    Raises:
        InputError: The command was refused, for the reason given, and changed nothing.
        RuntimeError: No node answered.
    """
    return send_command(address, changes, keys, timeout_s=timeout)


def serve(
    blocks: Iterable[ArrayLike | Pulses],
    scenario: ScenarioLike,
    bind: str | int,
    *,
    live: bool = False,
    keys: str | Path | None = None,
    insecure: bool = False,
    on_bound: Callable[[str], object] | None = None,
) -> None:
    """Serve your own stream to a DSP node (`mimobeam dsp --connect`), until the stream ends.

    Args:
        blocks: A generator, or any iterable, of arrays with any number of pulses: (pulses,
            channels), or (pulses, gates, channels) with `[radar]`. Each is copied. To tell of
            missing pulses, give `Pulses` and count them in `lost`.
        scenario: `array` and `prf_hz`, and how to process: as for `run_scenario`.
        bind: Where the DSP node will connect.
        live: True if the stream cannot wait. What the DSP node cannot take in time, beyond a
            buffer of 64 MiB, is then dropped and counted.
        keys: The `sim` folder from `mimobeam keys`.
        insecure: Bind beyond loopback without keys.
        on_bound: Is called with the address, which tells the port if `bind` leaves it open.
    """
    loaded = scenario_of(scenario)
    if loaded.capture or loaded.simulated or loaded.errors or loaded.waveform:
        raise InputError(
            "your blocks are the source: the scenario cannot have a capture or a scene"
        )
    if "prf_hz" not in loaded.model_fields_set:
        raise InputError("prf_hz is missing: times and Dopplers follow from it")
    if "pulses" not in loaded.model_fields_set:
        loaded = scenario_of(loaded, {"pulses": MAX_PULSES})
    loaded.methods()
    with Network(keys, insecure) as network:
        node = SourceNode(network, str(bind), Feed(loaded, UserSource(blocks, loaded, live)), False)
        if on_bound:
            on_bound(node.address)
        try:
            node.serve(threading.Event())
        except KeyboardInterrupt:
            node.leave()
            raise
