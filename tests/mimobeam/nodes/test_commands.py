"""Random features, commands, losses and restarts: a refusal changes nothing, and replays match."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from beamformer import Pulses
from mimobeam import Recording, load_scenario, run_scenario
from mimobeam.nodes.dsp.session import Session
from mimobeam.nodes.dsp.steering import Steering
from mimobeam.nodes.pipeline.job import Job, open_job
from mimobeam.nodes.pipeline.lead_in import lead_in
from mimobeam.recording.destination import Destination
from mimobeam.sources.recording import span_of
from mimobeam.wire import link
from mimobeam.wire.control import Request
from mimobeam.wire.receiver import Delivery
from sim import Simulator
from tests.support import RADAR

CHANGES = {
    "dsp.look_deg": [-10, 25, 200],
    "dsp.training": ["window", "target-free", "none"],
    "dsp.window": [8],
    "detect.pfa": [1e-4, 1e-8, 2],
    "detect.method": ["conventional", "adaptive", "stap", "stap"],
    "detect.still": [True, False],
    "beamformer.method": ["lsmi", "conventional", "chebyshev", "mvdr"],
    "beamformer.probability": [0.5, 0.9999],
    **{f"beams.{n}.angle_deg": [-40, 12, 91] for n in (0, 1)},
    **{f"beams.{n}.follow": [None, None, 1, 2, "strongest", "nearest", 99] for n in (0, 1)},
    "beams.0.gate": [2, 5, 99],
    "beams.1.range_m": [3, 1e4],
    "beams.1.doppler_hz": [300, None],
    "beams.0.elevation_deg": [10],
}


def one_of(rng, options):
    return options[rng.integers(len(options))]


def drawn_scenario(rng):
    gates, tracks = one_of(rng, [12, 24]), rng.random() < 0.8
    follow = [{"follow": one_of(rng, [1, 2, "strongest", "nearest"])}] if tracks else [{"gate": 3}]
    dsp = {"window": one_of(rng, [32, 32, 48]), "update_every": one_of(rng, [32, 20])}
    dsp |= one_of(rng, [{"training": "target-free"}, {}, {} if tracks else {"forgetting": 0.9}])
    table = RADAR | {
        "seed": int(rng.integers(1000)),
        "radar": RADAR["radar"]
        | {"gates": gates, "gate_m": 16 / gates, "multiplex": one_of(rng, ["tdm", "orthogonal"])},
        # The weaker target is found first, so tracks that start late have other numbers.
        "targets": [RADAR["targets"][0], RADAR["targets"][1] | {"on_s": 0.05}],
        "beams": [{"range_m": 5}, *follow],
        "compare": one_of(rng, [[], ["smi"]]),
        "dsp": dsp,
    }
    return load_scenario({key: value for key, value in table.items() if tracks or key != "track"})


def lossy_blocks(rng, scenario):
    cube, blocks, first, clock = np.concatenate([b.cube for b in Simulator(scenario)]), [], 0, 0
    while clock < len(cube):
        rows = cube[clock : clock + rng.integers(1, 60)]
        blocks.append(Pulses(first, rows, None, clock - first))
        first += len(rows)
        clock += len(rows) + one_of(rng, [0] * 12 + [5, 32, 70])
    return blocks


class Node:
    """A DSP node without its sockets. It stands in for its own publisher and source."""

    open_to_all = False

    def __init__(self, job, path, first=0):
        self.job, self.path, self.first = job, path, first
        self.held, self.answering = (first, b""), True
        self.steering = Steering(self, self, True)
        self.start(first)

    def start(self, sent):
        keep, checkpoint = self.held
        where = {"first": self.first, "next": keep, "sent": sent, "credit": 1}
        start = link.Start(run="r", settings={}, checkpoint=checkpoint, **where)
        destination = Destination(self.path, False)
        self.session = Session(start, self.job, destination, [], control=True)

    def work(self, block):
        header = SimpleNamespace(first=block.first, lost=block.lost, late_s=None, emitted_at=0.0)
        yield from self.session.work(Delivery(block, header, True))

    def commit(self):
        done, checkpoint = self.session.checkpoint()
        self.session.commit_log.save()
        self.held = self.session.keep_from(done), checkpoint

    def close(self):
        self.session.commit_log.close(self.session.summary(True, 0))

    def confirm(self, keep, checkpoint, timeout_s):
        self.held = keep, checkpoint
        return self.answering

    def answer(self, token, reply):
        self.reply = reply

    def command(self, changes):
        self.steering._waiting.append((Request(token="t", changes=changes), 0))
        self.steering.serve(self.session)
        return self.reply


def assert_same(new, old, exact):
    """`new` may begin later than `old`."""
    updates = old.updates[len(old.updates) - len(new.updates) :]
    for ours, theirs in zip(new.updates, updates, strict=True):
        for name in "pulse", "beam", "method", "gate", "look_deg", "doppler_hz", "track":
            assert getattr(ours, name) == getattr(theirs, name), name
        np.testing.assert_allclose(ours.weights, theirs.weights, 0 if exact else 1e-6)
    for name in "points", "tracks":
        rows = getattr(old, name)
        rows = rows[rows["frame"] >= new.frames[0].frame]
        assert getattr(new, name).tobytes() == rows.tobytes(), name


@pytest.mark.parametrize("seed", range(16))
def test_refusals_change_nothing_and_replays_match(seed, tmp_path):
    rng = np.random.default_rng(seed)
    scenario, path = drawn_scenario(rng), tmp_path / "run.mcap"
    blocks, node, accepted, refusals = lossy_blocks(rng, scenario), Node(Job(scenario), path), [], 0
    for index, block in enumerate(blocks):
        for _ in node.work(block):
            pass
        for _ in range(rng.integers(3)):
            keys = rng.choice(list(CHANGES), rng.integers(1, 4), replace=False)
            before, node.answering = node.session.scenario, rng.random() < 0.9
            reply = node.command({str(key): one_of(rng, CHANGES[key]) for key in keys})
            if reply.refusal:
                assert node.session.scenario is before
                refusals += 1
            else:
                accepted.append(reply.pulse)
        if rng.random() < 0.2:
            node.commit()
        if rng.random() < 0.15:
            node.close()
            node.start(block.stop)
            for again in blocks[: index + 1]:
                if again.stop > node.session.done:
                    list(node.work(again.between(node.session.done, again.stop)))
    node.close()

    recording, exact = Recording(path), not scenario.dsp.forgetting
    recorded = recording.load()
    assert refusals and [command.pulse for command in recorded.commands] == accepted
    assert_same(run_scenario(path), recorded, exact)
    if exact:
        start, _ = span_of(recording, scenario, rng.uniform(0.05, 0.25), None)
        job = open_job(recording)
        clip = Node(replace(job, lead_in=lead_in(job, start)), tmp_path / "clip.mcap", start)
        for block in job.feed(start):
            list(clip.work(block))
        clip.close()
        assert_same(Recording(clip.path).load(), recorded, True)
        assert_same(run_scenario(clip.path), recorded, True)
