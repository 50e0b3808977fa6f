import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from samples import ROOT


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
