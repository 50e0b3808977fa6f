import os
import shutil
import sys
from contextlib import closing
from pathlib import Path

import pytest

from samples import ROOT

from .installing import install, run
from .site import Site

SHIPPED = ("isc_core", "widgets", "data", "notebooks", "pyproject.toml", "README.md", "LICENSE", ".gitignore")


@pytest.fixture(scope="package")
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


@pytest.fixture(scope="package")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, repository)
    return install(folder, next(folder.glob("*.whl")))


@pytest.fixture(scope="package")
def site(wheel, tmp_path_factory):
    borrowed_pages = {"JUPYTER_PATH": str(Path(sys.prefix, "share", "jupyter"))}
    with closing(Site(wheel / "isc", tmp_path_factory.mktemp("site"), os.environ | borrowed_pages)) as site:
        yield site


@pytest.fixture
def user(site, request):
    """At the map of the plan for the module's `CASE`, with its settings and no fault. Given None, at case5."""
    with site.user(getattr(request, "param", request.module.CASE), request.session) as user:
        yield user
