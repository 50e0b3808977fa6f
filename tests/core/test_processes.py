"""Worker processes."""

import subprocess
import sys

import pytest

BUSY = """
import time
from isc_core.support.processes import processes

def work():
    print("busy", flush=True)
    time.sleep(100)

with processes(1) as pool:
    pool.submit(work).result()
"""


@pytest.mark.slow
def test_a_busy_worker_ends_with_its_killed_parent():
    with subprocess.Popen([sys.executable, "-c", BUSY], stdout=subprocess.PIPE, text=True) as parent:
        assert parent.stdout.readline() == "busy\n"
        parent.kill()
        # The pipe stays open for as long as any process that the parent started lives.
        assert parent.communicate(timeout=20)[0] == ""
