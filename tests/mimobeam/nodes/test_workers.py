import logging
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from beamformer import InputError
from benchmarks.workers import cluster
from mimobeam.nodes.workers.executors import in_order, open_executor
from mimobeam.settings.overrides import parse_overrides
from mimobeam.support.errors import RunError
from tests.support import free_address

WITHOUT_MIMOBEAM = """
import asyncio, sys
sys.modules["mimobeam"] = None
from distributed import Scheduler, Worker

async def main():
    local = {"dashboard_address": "127.0.0.1:0"}
    async with Scheduler(host=sys.argv[1], dashboard=False, **local) as scheduler:
        async with Worker(scheduler.address, nthreads=1, host="127.0.0.1", **local):
            print(flush=True)
            await scheduler.finished()

asyncio.run(main())
"""


@contextmanager
def foreign_cluster():
    address = free_address()
    command = [sys.executable, "-P", "-c", WITHOUT_MIMOBEAM, address]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            process.stdout.readline()
            yield address, process
        finally:
            process.kill()


def results(executor, task, arguments):
    return list(in_order(executor, task, arguments, 2))


def test_processes_keep_the_order_the_errors_and_the_log_and_end_with_the_block(caplog):
    def slow_square(number):  # it travels as code, as a class in a user's script would
        time.sleep(0.3 * (number == 0))
        logging.getLogger("mimobeam").warning("squaring %d", number)
        return number**2

    with open_executor(2, here=False) as executor:
        assert results(executor, slow_square, [(n,) for n in range(9)]) == [n**2 for n in range(9)]
        with pytest.raises(InputError, match="--set takes KEY=VALUE"):
            results(executor, parse_overrides, [(["x"],)])
        workers = set(results(executor, os.getpid, [()] * 8))
    assert "squaring 8" in caplog.text and os.getpid() not in workers
    for pid in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


def test_a_cluster_gives_each_error_its_cause(tmp_path):
    with cluster(1) as address, open_executor(scheduler=address) as executor:
        assert results(executor, pow, [(2, n) for n in range(9)]) == [2**n for n in range(9)]
        with pytest.raises(InputError, match="--set takes KEY=VALUE"):
            results(executor, parse_overrides, [(["x"],)])
        with pytest.raises(InputError, match=r"on a worker: .*absent: No such file"):
            results(executor, Path.read_bytes, [(tmp_path / "absent",)])
        with pytest.raises(RunError, match="ZeroDivisionError"):
            results(executor, divmod, [(1, 0)])


def test_a_cluster_without_mimobeam_and_a_killed_scheduler_are_named():
    with foreign_cluster() as (address, process), open_executor(scheduler=address) as executor:
        with pytest.raises(RunError, match=r"cannot import mimobeam.*Install mimobeam"):
            results(executor, parse_overrides, [([],)])
        process.kill()
        with pytest.raises(RunError, match="lost the connection to the Dask scheduler"):
            results(executor, parse_overrides, [([],)] * 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheduler": "tcp://127.0.0.1:1", "workers": 2}, "cannot go with a scheduler"),
        ({"scheduler": "tcp://127.0.0.1:port"}, "tcp://HOST:PORT"),
        ({"workers": 0}, "from 1 to 256"),
    ],
)
def test_an_executor_that_cannot_be_is_refused(options, message):
    with pytest.raises(InputError, match=message), open_executor(**options):
        pass
