"""Real processes, killed, frozen and starved."""

import resource
import signal

import numpy as np
import psutil
import pytest

from mimobeam import Recording, run_scenario
from tests.support import SMALL, json_lines, refused, sets, succeed, until

ENDLESS = "--pulses", 10**7


def same_weights(recording, changes, **tolerance):
    result = Recording(recording).load()
    undisturbed = run_scenario("paper", changes | {"pulses": len(result.snapshots)})
    assert np.array_equal(result.snapshots, undisturbed.snapshots)
    np.testing.assert_allclose(result.weights, undisturbed.weights, **{"rtol": 0} | tolerance)
    return result


@pytest.mark.parametrize(
    ("schedule", "tolerance"),
    [
        ({"window": 100, "update_every": 100}, {}),
        ({"window": 1000, "update_every": 37}, {}),
        ({"window": 50, "update_every": 100, "forgetting": 0.9}, {"rtol": 1e-7}),
    ],
    ids=["short", "long", "exponential"],
)
def test_a_killed_dsp_node_resumes_and_loses_nothing(start, tmp_path, schedule, tolerance):
    changes, path = {"dsp": schedule}, tmp_path / "run.mcap"
    source = start("sim", "paper", "--bind", "127.0.0.1:*", *ENDLESS, *sets(changes))
    command = "dsp", "--connect", source.address(), "--record", path, "--json"
    nodes = []
    for _ in range(3):
        if nodes:
            nodes[-1].kill()
        nodes.append(start(*command))
        nodes[-1].prints(1500 // schedule["update_every"])
    source.process.terminate()
    source.finish()
    summary = nodes[-1].finish().summary

    assert [file.name for file in Recording(path).files] == [
        "run.mcap",
        "run.part2.mcap",
        "run.part3.mcap",
    ]
    result = same_weights(path, changes, **tolerance)
    assert (summary["pulses"], summary["updates"]) == (len(result.snapshots), len(result.weights))
    assert {u["seq"] for node in nodes for u in node.updates} == set(range(summary["updates"]))
    assert nodes[-1].updates[0]["seq"] > 0
    succeed("replay", path, "--verify")


def test_a_killed_source_is_noticed_and_the_recording_closed(start, tmp_path, caplog):
    source = start("sim", "paper", "--bind", "127.0.0.1:*", *ENDLESS)
    node = start(
        "dsp",
        "--connect",
        source.address(),
        "--record",
        tmp_path / "a.mcap",
        "--json",
        "--patience",
        4,
    )
    node.prints(3)
    source.kill()
    node.says("lost the source")
    assert len(Recording(tmp_path / "a.mcap").load().weights) == len(node.updates)
    assert "truncated" not in caplog.text
    node.finish(1).says("the source is gone")


def test_a_restarted_source_is_a_new_run(start, tmp_path):
    source = start("sim", "paper", "--bind", "127.0.0.1:*", *ENDLESS)
    node = start("dsp", "--connect", source.address(), "--record", tmp_path / "a.mcap", "--json")
    node.prints(2)
    source.kill()
    start("sim", "paper", "--bind", source.address(), "--pulses", 500, "--set", "seed=9").finish()
    node.finish()
    first, second = (Recording(tmp_path / name) for name in ("a.mcap", "a.part2.mcap"))
    assert first.run != second.run
    same_weights(first.path, {})
    assert len(same_weights(second.path, {"seed": 9}).weights) == 5


def test_a_frozen_source_that_comes_back_loses_nothing(start, tmp_path):
    source = start("sim", "paper", "--bind", "127.0.0.1:*", *ENDLESS)
    node = start("dsp", "--connect", source.address(), "--record", tmp_path / "a.mcap", "--json")
    node.prints(2)
    source.process.send_signal(signal.SIGSTOP)
    node.says("lost the source")
    source.process.send_signal(signal.SIGCONT)
    node.prints(20)
    source.process.terminate()
    node.finish()
    assert len(same_weights(tmp_path / "a.mcap", {}).weights) == len(node.updates)


def test_a_second_dsp_node_is_refused_and_steals_nothing(start):
    source = start("sim", "paper", "--bind", "127.0.0.1:*", *ENDLESS)
    first = start("dsp", "--connect", source.address(), "--json")
    first.prints(1)
    second = start("dsp", "--connect", source.address(), "--json").finish(1)
    second.says("already serving another")
    source.process.terminate()
    assert [u["seq"] for u in first.finish().updates] == list(range(first.summary["updates"]))
    assert not second.out


def running_chain(start, path):
    chain = start("run", *ENDLESS, "--json", "--record", path)
    chain.prints(3)
    children = psutil.Process(chain.process.pid).children()
    return chain, {child.cmdline()[-1]: child for child in children}


def all_gone(processes):
    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return until(lambda: all(map(gone, processes)), 15)


@pytest.mark.parametrize(
    ("sent", "status"), [(signal.SIGINT, 0), (signal.SIGTERM, 0), (signal.SIGKILL, -9)]
)
def test_ending_run_leaves_no_orphan_and_a_whole_recording(start, tmp_path, caplog, sent, status):
    chain, children = running_chain(start, tmp_path / "a.mcap")
    chain.process.send_signal(sent)
    chain.finish(status)
    assert all_gone(children.values())
    assert len(same_weights(tmp_path / "a.mcap", {}).weights) == chain.summary["updates"]
    assert "truncated" not in caplog.text


@pytest.mark.parametrize(("role", "name"), [("source", "the source"), ("dsp", "the DSP node")])
def test_a_dead_child_fails_the_run_and_costs_under_a_second(start, tmp_path, role, name):
    chain, children = running_chain(start, tmp_path / "a.mcap")
    chain.prints(25)
    children[role].kill()
    chain.finish(1).says(f"{name} was killed by signal 9")
    assert all_gone(children.values())
    assert len(same_weights(tmp_path / "a.mcap", {}).snapshots) > chain.updates[-1]["pulse"] - 2000


def test_a_dsp_that_cannot_keep_up_says_so_and_holds_the_source_back(start):
    chain = start(
        "run", "--pulses", "1e12", "--json", *sets({"prf_hz": 1e8, "dsp.update_every": 1})
    )
    chain.says("cannot keep up")
    nodes = psutil.Process(chain.process.pid).children()
    before = sum(node.memory_info().rss for node in nodes)
    chain.prints(15_000)
    assert sum(node.memory_info().rss for node in nodes) < before + 60e6
    assert [update["seq"] for update in chain.updates[:15_000]] == list(range(15_000))


@pytest.mark.parametrize("limit", [3_000_000, 2**22])
def test_a_full_disk_ends_the_run_with_a_readable_file(start, tmp_path, limit):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    succeed("run", "--pulses", 100)  # so that the compiled code is not what fills it
    short = "--set", "link.pulses_per_message=100"  # or one chunk may take most of the disk
    command = "run", "--pace", "max", "--record", tmp_path / "a.mcap", *short
    chain = start(*command, preexec_fn=small_disk)
    message = chain.finish(1).says("cannot write")
    saved = len(same_weights(tmp_path / "a.mcap", {}).snapshots)
    assert f"File too large. The recording is readable up to pulse {saved}." in message
    assert saved >= 1000


def test_an_existing_recording_needs_force(start, recording, tmp_path):
    path = tmp_path / "a.mcap"
    path.write_bytes(recording.read_bytes())
    assert "--force" in refused("run", "--record", path)
    assert "being read" in refused("replay", path, "--record", path, "--force")
    source = start("sim", "paper", "--bind", "127.0.0.1:*")
    assert "--force" in refused("dsp", "--connect", source.address(), "--record", path)
    assert path.read_bytes() == recording.read_bytes()
    succeed("run", "--pulses", 100, "--record", path, "--force")
    assert len(Recording(path).load().snapshots) == 100


def test_bad_pulses_are_flagged_through_the_chain(tmp_path):
    rows = run_scenario("paper", SMALL | {"pulses": 700}).snapshots
    rows[150], rows[420] = np.nan, 0
    np.save(tmp_path / "rows.npy", rows)
    (tmp_path / "s.toml").write_text(
        "capture.file = 'rows.npy'\narray = {tx.elements = 3, rx.elements = 4}"
    )
    done = succeed("run", tmp_path / "s.toml", "--json", "--record", tmp_path / "a.mcap")
    assert [u["pulse"] for u in json_lines(done.stdout)[0] if u["fault"]] == [200, 500]
    assert "keeping the last good weights" in done.stderr
    succeed("replay", tmp_path / "a.mcap", "--verify")
