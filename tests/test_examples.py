import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import json_lines, succeed

EXAMPLES = Path(__file__).parent.parent / "examples"


def output(name, *arguments):
    command = [sys.executable, EXAMPLES / name, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("plain_subscriber.py", "100 weights, SINR 2", "SINR"),
        ("subscribe.py", "chebyshev gives 2", "has ended"),
    ],
)
def test_subscribers_attach_in_mid_run_and_end_with_it(start, name, first, last):
    chain = start("run", "--pulses", 10**7, "--json")
    chain.prints(1)
    command = [sys.executable, EXAMPLES / name, chain.address()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as example:
        lines = [example.stdout.readline()]
        chain.process.terminate()
        lines += example.stdout.readlines()
    assert example.returncode == 0
    assert first in lines[0]
    assert last in lines[-1]


def test_read_recording(recording):
    assert "3000 beamformed pulses, under 30 sets" in output("read_recording.py", recording)


def test_in_process():
    text = output("in_process.py")
    assert "selfcal loses 0.0 dB" in text
    assert "probability 0.90" in text


def test_processor():
    lines = output("processor.py").splitlines()
    assert [line.split(":")[0] for line in lines] == [f"pulse {n}00" for n in range(2, 6)]
    assert all(int(line.split()[-2]) < -25 for line in lines)


def test_own_source():
    command = [sys.executable, EXAMPLES / "own_source.py", "127.0.0.1:*"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as example:
        done = succeed("dsp", "--connect", example.stdout.readline().strip(), "--json")
    updates, summary = json_lines(done.stdout)
    assert (example.returncode, summary["pulses"], len(updates)) == (0, 1000, 10)
