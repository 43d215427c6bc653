"""What each release said and offered, as `make_golden.py` saved it."""

import json
from pathlib import Path

import msgpack

FOLDER = Path(__file__).with_name("golden")
FIXTURES = Path(__file__).parents[1] / "fixtures"
RECORDINGS = {"0.1": FIXTURES / "format-1.mcap", "0.2": FIXTURES / "steered-0.2.mcap"}
RELEASES = list(RECORDINGS)


def golden(release, name):
    if name == "messages":
        return msgpack.unpackb((FOLDER / release / "messages.msgpack").read_bytes())
    return json.loads((FOLDER / release / f"{name}.json").read_text())
