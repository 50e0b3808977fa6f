"""The package as users get it: installed outside the checkout, beside this environment's libraries."""

import json
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

import isc_core as isc
from driving import served, visit
from samples import ROOT

NOTEBOOKS = sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb"))
SHIPPED = ("isc_core", "widgets", "data", "notebooks", "pyproject.toml", "README.md", "LICENSE", ".gitignore")
OF_THE_INSTALL = ("RECORD", "direct_url.json")
CASE = ("case39", "--inertia", "case39", "-k", 3)
pytestmark = pytest.mark.slow


def run(*line, **keywords):
    done = subprocess.run(list(map(str, line)), capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(folder, source):
    """The folder of the new environment's programs."""
    run(sys.executable, "-m", "venv", "--without-pip", folder / "env")
    places = {"base": folder / "env", "platbase": folder / "env"}
    programs, packages = (Path(sysconfig.get_path(name, "venv", places)) for name in ("scripts", "purelib"))
    # A plain path: the .pth files there, which point to the checkout, are not followed.
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    run(programs / "python", "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--ignore-installed", source)
    # Kernels are filed under their source's text, so this checkout's serve there too.
    for compiled in (ROOT / "isc_core").rglob("*.nb[ic]"):
        shutil.copy(compiled, packages / compiled.relative_to(ROOT))
    where = "from importlib.util import find_spec; print(find_spec('isc_core').origin)"
    assert run(programs / "python", "-c", where, cwd=folder).startswith(str(folder))
    return programs


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repository")
    for name in SHIPPED:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, folder)
    for step in (["init"], ["add", "."], ["-c", "user.name=test", "-c", "user.email=", "commit", "-m", "Copy"]):
        run("git", *step, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, repository)
    return install(folder, next(folder.glob("*.whl")))


@pytest.fixture(scope="module")
def git_url(repository, tmp_path_factory):
    return install(tmp_path_factory.mktemp("git"), f"git+{repository.as_uri()}")


def installed_files(programs):
    packages = next(programs.parent.glob("*/**/site-packages"))
    paths = [path for path in packages.glob("isc_*/**/*") if path.is_file() and "__pycache__" not in path.parts]
    return {path.relative_to(packages): path.read_bytes() for path in paths if path.name not in OF_THE_INSTALL}


def test_a_git_url_installs_the_same_files_as_the_wheel(wheel, git_url):
    assert installed_files(git_url) == installed_files(wheel) != {}


@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_split(request, source, case39, tmp_path):
    printed = run(request.getfixturevalue(source) / "isc", "split", *CASE, "--json", cwd=tmp_path)
    assert json.loads(printed)["metrics"] == pytest.approx(isc.split(case39, 3).best.metrics)


def test_the_dashboard(wheel, case39, tmp_path, monkeypatch):
    monkeypatch.setenv("JUPYTER_PATH", str(Path(sys.prefix, "share", "jupyter")))  # the borrowed libraries' pages
    with served("dashboard", *CASE, command=[wheel / "isc"], cwd=tmp_path) as address, visit(address) as user:
        user.sees(isc.split(case39, 3).best)
        user.opens("Island map", 1)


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
    client = NotebookClient(notebook, manager, timeout=300)
    client.execute()
    client.kc.stop_channels()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("application/vnd.jupyter.widget-view+json" in output.get("data", {}) for output in outputs)
    assert [output["text"] for output in outputs if output.get("name") == "stderr"] == []
    assert "Something went wrong" not in json.dumps(notebook.metadata)
