"""The wheel and a git URL: their files, the command, and the notebooks."""

import json

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

import isc_core as isc
from samples import ROOT

from .installing import install, run

NOTEBOOKS = sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb"))
OF_THE_INSTALL = ("RECORD", "direct_url.json")
CASE = ("case39", "--inertia", "case39", "-k", 3)
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def git_url(repository, tmp_path_factory):
    return install(tmp_path_factory.mktemp("git"), f"git+{repository.as_uri()}")


def installed_files(programs):
    packages = next(programs.parent.glob("*/**/site-packages"))
    paths = [path for path in packages.glob("isc_*/**/*") if path.is_file() and "__pycache__" not in path.parts]
    return {path.relative_to(packages): path.read_bytes() for path in paths if path.name not in OF_THE_INSTALL}


def test_a_git_url_installs_the_same_files_as_the_wheel(wheel, git_url):
    assert installed_files(git_url) == installed_files(wheel) != {}


def test_split(git_url, case39, tmp_path):
    printed = run(git_url / "isc", "split", *CASE, "--json", cwd=tmp_path)
    assert json.loads(printed)["metrics"] == pytest.approx(isc.split(case39, 3, check=True).best.metrics)


@pytest.fixture(scope="module")
def kernel(wheel, tmp_path_factory):
    """One for all the notebooks, in a copy of the lessons."""
    copy = "from pathlib import Path; from isc_widgets.pages.serving import copy_lessons; copy_lessons(Path())"
    run(wheel / "python", "-c", copy, cwd=(folder := tmp_path_factory.mktemp("lessons")))
    (spec := tmp_path_factory.mktemp("kernels") / "installed").mkdir()
    command = [str(wheel / "python"), "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (spec / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "installed", "language": "python"}))
    specs = KernelSpecManager(kernel_dirs=[str(spec.parent)])
    manager = AsyncKernelManager(kernel_name="installed", kernel_spec_manager=specs)
    run_sync(manager.start_kernel)(cwd=folder)
    yield manager, folder
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_every_notebook_runs_from_the_wheel(kernel, name):
    manager, folder = kernel
    notebook = nbformat.read(folder / name, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    notebook.cells.insert(0, nbformat.v4.new_code_cell("%reset -f"))  # so that none leans on another's names
    client = NotebookClient(notebook, manager, timeout=300, iopub_timeout=300)
    client.execute()
    client.kc.stop_channels()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("application/vnd.jupyter.widget-view+json" in output.get("data", {}) for output in outputs)
    assert [output["text"] for output in outputs if output.get("name") == "stderr"] == []
    assert "Something went wrong" not in json.dumps(notebook.metadata)
