"""How golden/0.2 and its recording were made. A release's record is never made from later code.

Copy this folder and tests/support.py into a checkout of release 0.2 (commit 7e1d7ab), and there run
`python -m tests.compatibility.make_golden`. golden/0.1 came from commit 8ffb396 in the same way,
by this folder as release 0.2 has it.
"""

import json
import re
import tempfile
from importlib import import_module
from pathlib import Path

import msgpack

import mimobeam
from tests.compatibility import peers, results, surface
from tests.compatibility.releases import FOLDER, RECORDINGS

RELEASE, CODE = "0.2", "6309cb37e1f9b684"  # the code's digest, as a recording's environment has it
ROOT, RECORDING = Path(__file__).parents[2], RECORDINGS[RELEASE]
RECORDED = {"pulses": 192, "compare": ["selfcal"], "dsp.training": "target-free"}
RECORDED_COMMANDS = {
    64: {"beams.0.angle_deg": 14},
    96: {"beams.1.follow": 2},
    128: {"dsp.training": "window", "detect.pfa": 1e-4},
    160: {"beams.1.follow": None},
}


def save(name, table):
    """A line for each entry."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    (FOLDER / RELEASE / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def source_messages(scene):
    """The first requests are spelt out, to get the source talking."""
    opening = {"hello": {"node": "a"}, "ack": {"received": 0, "keep": 0, "checkpoint": b""}}
    opening |= {"ping": {}, "bye": {}}
    requests = {k: msgpack.packb({"version": 1, "type": k} | more) for k, more in opening.items()}
    return peers.as_dsp(scene, requests)


def messages():
    """Each node's own words, and those of `steer`."""
    with peers.as_publisher({}, msgpack.packb({"version": 1, "pulse": 1})) as node:
        mimobeam.steer(node.address, peers.CHANGES)
    command, scene = node.requests[0], peers.SCENES[RELEASE]
    heard = peers.as_source(source_messages(scene), {peers.STEERED_AFTER: command})
    for topic in "status", *peers.DISPLAYS:
        heard.published[topic] = [heard.published[topic][0], heard.published[topic][-1]]
    return {
        "source": peers.as_dsp(scene, heard.requests),
        "dsp": heard.requests,
        "published": heard.published,
        "json": heard.lines,
        "command": command,
        "reply": heard.replies[0],
    }


def record():
    commands = {
        pulse: msgpack.packb({"version": 1, "token": f"t{pulse}", "changes": changes, "wait_s": 60})
        for pulse, changes in RECORDED_COMMANDS.items()
    }
    said = source_messages(peers.SCENES[RELEASE] | RECORDED)
    peers.as_source(said, commands, "--record", RECORDING, "--force")


def shown_imports():
    """By module, the names that the manual and the examples import from it."""
    found = {}
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/**/*.py")]
    pattern = r"^\s*from ((?:mimobeam|beamformer|dsp|sim)[\w.]*) import (.+)"
    for page in pages:
        for module, names in re.findall(pattern, page.read_text(), re.M):
            found.setdefault(module, set()).update(names.split(", "))
    for module, names in found.items():  # whoever was shown a module may use all that it offers
        names |= {
            name
            for name, thing in vars(import_module(module)).items()
            if getattr(thing, "__module__", None) == module and name[0] != "_"
        }
    return {module: sorted(names) for module, names in sorted(found.items())}


if __name__ == "__main__":
    from mimobeam.monitor.page import PAGE_FILES
    from mimobeam.recording.environment import environment

    assert environment()["code"] == CODE, f"this is not release {RELEASE}"
    (FOLDER / RELEASE).mkdir(exist_ok=True)
    record()
    said = messages()
    (FOLDER / RELEASE / "messages.msgpack").write_bytes(msgpack.packb(said))
    save("routes", peers.as_browser(said, ["", *PAGE_FILES]))
    save("imports", shown_imports())
    save("signatures", surface.signatures())
    save("attributes", surface.attributes())
    save("commands", surface.commands())
    save("keys", surface.keys())
    names = sorted(path.stem for path in ROOT.glob("configs/scenarios/*.toml"))
    save("scenarios", {name: results.simulated(name) for name in names})
    save("stored", results.stored(RECORDING))
    with tempfile.TemporaryDirectory() as folder:
        save("exports", results.exports(RECORDING, Path(folder)))
