"""The package as users get it: installed outside the checkout, beside this environment's libraries."""

import json
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import isc_core as isc
from driving import served, visit
from samples import ROOT

NOTEBOOKS = sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb"))
SHIPPED = ("isc_core", "widgets", "data", "notebooks", "pyproject.toml", "README.md", "LICENSE", ".gitignore")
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
    where = "import isc_core; print(isc_core.is_compiled(), isc_core.__file__)"
    assert run(programs / "python", "-c", where, cwd=folder).startswith(f"True {folder}")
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


@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_split_and_dashboard(request, source, case39, tmp_path, monkeypatch):
    monkeypatch.setenv("JUPYTER_PATH", str(Path(sys.prefix, "share", "jupyter")))  # the borrowed libraries' pages
    command, expected = request.getfixturevalue(source) / "isc", isc.split(case39, 3).best
    printed = run(command, "split", "case39", "--inertia", "case39", "-k", 3, "--json", cwd=tmp_path)
    assert json.loads(printed)["metrics"] == pytest.approx(expected.metrics)
    with (
        served("dashboard", "case39", "--inertia", "case39", "-k", 3, command=[command], cwd=tmp_path) as address,
        visit(address) as user,
    ):
        user.sees(expected)
        user.opens("Island map", 1)


@pytest.fixture(scope="module")
def lessons(wheel, tmp_path_factory):
    copy = "from pathlib import Path; from isc_widgets.pages.serving import copy_lessons; copy_lessons(Path())"
    run(wheel / "python", "-c", copy, cwd=(folder := tmp_path_factory.mktemp("lessons")))
    return folder


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_every_notebook_runs_from_the_wheel(wheel, lessons, name, tmp_path, monkeypatch):
    shutil.copytree(lessons, tmp_path, dirs_exist_ok=True)
    (kernel := tmp_path / "kernels" / "installed").mkdir(parents=True)
    command = [str(wheel / "python"), "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(
        json.dumps({"argv": command, "display_name": "installed", "language": "python"})
    )
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))

    notebook = nbformat.read(tmp_path / name, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, kernel_name="installed", timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("application/vnd.jupyter.widget-view+json" in output.get("data", {}) for output in outputs)
    assert [output["text"] for output in outputs if output.get("name") == "stderr"] == []
    assert "Something went wrong" not in json.dumps(notebook.metadata)
