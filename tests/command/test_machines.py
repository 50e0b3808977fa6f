"""Users' machines: narrow encodings, and places for compiled kernels that are missing, stale or damaged."""

import os
import shutil
import subprocess
import sys

import pytest

from driving import ISC
from isc_core.support import kernels
from samples import SAMPLES

INNER = "from .kernels import part\nfrom .plain import MORE\n@part\ndef inner():\n    return {} + MORE\n"
OUTER = "from .kernels import kernel\nfrom . import inner\n@kernel\ndef outer():\n    return inner.inner()\n"
CALL = "from made.kernels import is_ready; from made.outer import outer; print(is_ready(outer), outer())"
pytestmark = pytest.mark.slow


def run(*line, cwd=None, **variables):
    return subprocess.run(line, capture_output=True, cwd=cwd, env=os.environ | variables)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_output_in_a_narrow_encoding(encoding):
    shown = run(*ISC, "split", "--help", PYTHONIOENCODING=encoding)
    assert (shown.returncode, shown.stderr) == (0, b"")
    assert "for coherency" in shown.stdout.decode(encoding)
    refused = run(*ISC, "split", "case9", "--weights", "-1,1,1", PYTHONIOENCODING=encoding)
    assert (refused.returncode, b"Traceback" in refused.stderr) == (2, False)


def test_a_mistyped_option_is_suggested():
    assert b"did you mean --weights?" in run(*ISC, "split", "case9", "--weigths", "1,1,1").stderr


@pytest.fixture
def package(tmp_path):
    (folder := tmp_path / "made").mkdir()
    for name, text in (("__init__", ""), ("plain", "MORE = 0"), ("inner", INNER.format(1)), ("outer", OUTER)):
        (folder / f"{name}.py").write_text(text)
    shutil.copy(kernels.__file__, folder)  # without the rest of the core, whose import takes longer than the test
    return folder


def called(package, **variables):
    done = run(sys.executable, "-B", "-c", CALL, cwd=package.parent, **variables)
    return (done.stdout + done.stderr).decode().strip()


def test_a_stale_or_damaged_cache_is_not_trusted(package):
    assert [called(package), called(package)] == ["False 1", "True 1"]
    (package / "inner.py").write_text(INNER.format(2))
    assert called(package) == "False 2"
    (package / "plain.py").write_text("MORE = 10")
    assert called(package) == "False 12"
    for index in package.glob("__pycache__/*.nbi"):
        index.write_bytes(index.read_bytes()[:40])
    assert [called(package), called(package)] == ["False 12", "True 12"]


def test_an_install_and_a_home_that_cannot_be_written(package, tmp_path):
    # A file in a folder's place stops root too.
    (package / "__pycache__").touch()
    blocked = {name: str(package / "__pycache__") for name in ("HOME", "XDG_CACHE_HOME")}
    assert [called(package, **blocked), called(package, **blocked)] == ["False 1", "False 1"]
    blocked["NUMBA_CACHE_DIR"] = str(tmp_path)
    assert [called(package, **blocked), called(package, **blocked)] == ["False 1", "True 1"]


def test_the_wait_for_the_compiler_is_named_and_comes_only_once(tmp_path):
    line = (*ISC, "evaluate", SAMPLES / "valley.m", SAMPLES / "valley_islands.csv")
    first, second = (run(*line, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert (b"Compiling" in first.stderr, b"Compiling" in second.stderr) == (True, False)
    assert (first.returncode, first.stdout) == (0, second.stdout)
