import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from beamformer import InputError
from mimobeam.nodes.workers.cluster import open_cluster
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


def test_results_keep_their_order_and_errors_their_cause(tmp_path):
    with open_cluster(workers=2) as cluster:
        pauses = [(0.3,), *[(0,)] * 9]
        assert [n for n, _ in cluster.map(time.sleep, pauses, ahead=4, ordered=True)] == [
            *range(10)
        ]
        assert dict(cluster.map(pow, [(2, n) for n in range(9)])) == {n: 2**n for n in range(9)}
        with pytest.raises(InputError, match="--set takes KEY=VALUE"):
            list(cluster.map(parse_overrides, [(["x"],)]))
        with pytest.raises(InputError, match=r"on a worker: .*absent: No such file"):
            list(cluster.map(Path.read_bytes, [(tmp_path / "absent",)]))
        with pytest.raises(RunError, match="ZeroDivisionError"):
            list(cluster.map(divmod, [(1, 0)]))
        workers = {pid for _, pid in cluster.map(os.getpid, [()] * 8)}
    for pid in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


def test_a_cluster_without_mimobeam_and_a_killed_scheduler_are_named():
    with foreign_cluster() as (address, process), open_cluster(address) as cluster:
        with pytest.raises(RunError, match=r"cannot import mimobeam.*Install mimobeam"):
            list(cluster.map(parse_overrides, [([],)]))
        process.kill()
        with pytest.raises(RunError, match="lost the connection to the Dask scheduler"):
            list(cluster.map(parse_overrides, [([],)] * 3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheduler": "tcp://127.0.0.1:1", "workers": 2}, "cannot go with a scheduler"),
        ({"scheduler": "tcp://127.0.0.1:port"}, "tcp://HOST:PORT"),
        ({"workers": 0}, "1 or more"),
    ],
)
def test_a_cluster_that_cannot_be_is_refused(options, message):
    with pytest.raises(InputError, match=message), open_cluster(**options):
        pass
