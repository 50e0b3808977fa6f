"""The dashboard's server starts while its inputs are still being checked, and must leave no trace if they fail."""

import os
import signal
import socket
import subprocess
import time

import psutil
import pytest

from driving import ISC

pytestmark = pytest.mark.slow


def launched(line, folder):
    command = [*ISC, *line.split(), "--no-browser"]
    variables = os.environ | {"TMPDIR": str(folder)}
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=variables)


def refusal(server, code, folder):
    out, error = server.communicate(timeout=120)
    assert (server.returncode, out, list(folder.glob("isc-*"))) == (code, "", [])
    (line,) = error.splitlines()
    return line


@pytest.mark.parametrize(
    "line, words",
    [
        ("dashboard case9 -k 5 --port 0", "only 3 buses"),
        ("dashboard --plan missing.json --port 0", "no such file"),
        ("dashboard --port 70000", "up to 65535"),
    ],
)
def test_bad_inputs_get_one_line_and_no_address(line, words, tmp_path):
    assert words in refusal(launched(line, tmp_path), 2, tmp_path)


@pytest.mark.parametrize("command", ["dashboard", "lab"])
def test_a_port_in_use_is_named(command, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"Port {port} cannot be used" in refusal(launched(f"{command} --port {port}", tmp_path), 2, tmp_path)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_it_can_be_stopped_while_it_reads(stop, tmp_path):
    server = launched("dashboard case9241pegase --port 0", tmp_path)
    children = psutil.Process(server.pid).children
    while not (kernels := [child for child in children() if "-c" in child.cmdline()]):
        time.sleep(0.01)
    kernels[0].suspend()
    while server.poll() is None and not list(tmp_path.glob("isc-*/voila_*/kernel-*.json")):
        time.sleep(0.05)
    server.send_signal(stop)
    assert refusal(server, 130, tmp_path) == "isc: interrupted."
    assert not kernels[0].is_running()
