"""Files that come without a scenario."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from mimobeam.capture.arrays.formats import listing, variables
from mimobeam.capture.arrays.variable import Variable, reading
from mimobeam.capture.checks.diagnosis import unsigned_words
from mimobeam.capture.config.dialects import read_config
from mimobeam.capture.raw.files import describe_raw
from mimobeam.inspection.findings import Findings
from mimobeam.settings.boards import wrong_band
from mimobeam.settings.capture import Capture

_GLIMPSED_VALUES = 2**20


def describe_config(path: Path, capture: Capture) -> Findings:
    """A radar's configuration, as the keys that it stands for. `capture` chooses among them."""
    hints = {"board": capture.board, "tx_order": capture.tx_order}
    keys = read_config(path, capture.profile, capture.subframe, **hints)
    legend = " (shape: frames, loops, tx, rx, samples)" * ("axes" not in keys)
    lines = [f"{path} stands for these [capture] keys{legend}:"]
    for key, value in keys.items():
        inner = {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else None
        pairs = {key: value} if inner is None else inner
        lines += [f"    {k} = {json.dumps(_rounded(v))}" for k, v in pairs.items() if v is not None]
    findings, carrier_ghz = Findings(path.name, lines), keys["chirp"].get("carrier_ghz")
    if capture.board and carrier_ghz:
        findings.warnings += filter(None, [wrong_band(capture.board, carrier_ghz, str(path))])
    return findings


def describe_data_file(path: Path, kind: str) -> Findings:
    """The arrays in a file, or the size of a raw one."""
    if kind == "dca1000":
        what, warnings = describe_raw(path)
        advice = "To see its returns, add --config FILE --board NAME."
        findings = Findings(path.name, [f"{path}: {what}.", advice])
        findings.warnings += warnings
        return findings
    found = variables(path, kind)
    needs = ["capture.variable"] * (len(found) > 1) + ["capture.axes"] * (kind != "sigmf")
    keys = f"{', '.join(needs)} and [array]" if needs else "[array]"
    lines = [
        f"{path} holds:{listing(found) or ' nothing'}",
        f"To see its returns, inspect a scenario that gives {keys}.",
    ]
    findings = Findings(path.name, lines)
    if kind == "npy":
        with reading(path):
            findings.warnings += filter(None, [_unsigned(found[""])])
    return findings


def _rounded(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return round(value, 6) if isinstance(value, float) else value


def _unsigned(variable: Variable) -> str | None:
    if variable.reader is None or not variable.shape or 0 in variable.shape:
        return None
    corner = variable.corner(round(_GLIMPSED_VALUES ** (1 / len(variable.shape))))
    return unsigned_words(np.asarray(corner, dtype=complex if np.iscomplexobj(corner) else float))
