"""No file gets an ending that promises another format."""

import threading
from pathlib import Path

import pytest

from beamformer import InputError
from mimobeam import run_study
from mimobeam.cli import chain, nodes
from mimobeam.cli.app import invoke
from tests.support import free_address

STUDY = {"methods": ["smi"], "trials": 2}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for commands in chain, nodes:  # they would take over the signals of the tests' own process
        monkeypatch.setattr(commands, "stop_on_signals", threading.Event)


@pytest.mark.parametrize(
    ("command", "remedy"),
    [
        ("report RECORDING -o x.pdf", "name it x.html"),
        ("report RECORDING -o x.PNG --force", "name it x.html"),
        ("run --pulses 100 --publish 127.0.0.1:* --record x.npz", "name it x.mcap"),
        ("replay RECORDING --pulses 100 --publish 127.0.0.1:* --record x.csv", "name it x.mcap"),
        ("study paper --trials 2 --workers 1 -o x.csv", "name it x$"),
        ("keys x.pem", "name it x$"),
        ("export RECORDING -o x.pdf", r"\.npz"),
        ("detect board -o x.pdf", r"\.csv"),
        ("detect board -o x.csv --tracks y.pcd", r"\.csv"),
        ("inspect board -o x.csv", r"\.png"),
        ("calibrate board -o x.pdf", r"\.npy"),
    ],
)
def test_a_command_refuses_the_name_and_writes_nothing(command, remedy, recording):
    with pytest.raises(InputError, match=remedy):
        invoke([str(recording) if word == "RECORDING" else word for word in command.split()])
    assert not list(Path().iterdir())


def test_a_dsp_node_refuses_the_name_before_it_has_a_source(start):
    node = start("dsp", "--connect", free_address(), "--record", "x.mat")
    assert "name it x.mcap" in node.says(" ")
    node.finish(2)


def test_python_refuses_such_names_too():
    with pytest.raises(InputError, match=r"are a folder, not a \.xlsx file"):
        run_study(STUDY, out="x.xlsx", workers=1)
    with pytest.raises(InputError, match=r"name it x\.csv"):
        run_study(STUDY, workers=1).to_csv("x.xlsx")
    assert not list(Path().iterdir())


def test_a_name_that_promises_no_other_format_is_taken(tmp_path):
    (tmp_path / "begun.csv").mkdir()
    result = run_study(STUDY, workers=1)
    for name in "table", "table.CSV", "table.txt", "gain_0.5", "table.dat":
        result.to_csv(name)
        assert (tmp_path / name).read_text(encoding="utf-8").startswith("method,")
    run_study(STUDY, out="begun.csv", workers=1)
    assert (tmp_path / "begun.csv/results.csv").exists()
