"""What `isc dashboard` and `isc lab` prepare for their servers, which listen on this machine only."""

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from isc_core import InputError, compile_kernels, data_path, is_compiled
from isc_core.files import write_whole

from .processes import FOLDER_VARIABLE, LOOPBACK, NOTEBOOKS, PAGE_FILE, SERVED, SLOW_AND_UNUSED

FIRST_LESSON = "/lab/tree/1_quick_start.ipynb"
LAB = f"import sys; sys.modules[{SLOW_AND_UNUSED!r}] = None; from jupyterlab.labapp import main; sys.exit(main())"


def _compile() -> None:
    if not is_compiled():
        compile_kernels(progress=lambda progress: print(f"{progress.stage}.", file=sys.stderr, flush=True))


def hand_over(page: dict[str, Any]) -> None:
    """Give the server the `page` that each visitor starts with."""
    _compile()
    folder = Path(os.environ[FOLDER_VARIABLE])
    os.chdir(folder / SERVED)  # where every other visitor's kernel starts
    write_whole(folder / PAGE_FILE, pickle.dumps(page))


def copy_lessons(folder: Path) -> list[str]:
    """Copy the notebooks and sample files that are not there yet, and name them."""
    data = data_path()
    sources = {folder / path.name: path for path in NOTEBOOKS.glob("*.ipynb")}
    sources |= {folder / "data" / path.relative_to(data): path for path in data.rglob("*") if path.is_file()}
    missing = sorted(target for target in sources if not os.path.lexists(target))
    try:
        for target in missing:
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(sources[target], target)
    except OSError as error:
        raise InputError(f"The lessons cannot be copied to {folder} ({error.strerror}).") from None
    return [target.name for target in missing]


def open_lab(folder: Path, port: int, browser: bool) -> int:
    print(f"Copied {len(copy_lessons(folder))} new files to {folder}; none was overwritten.", flush=True)
    _compile()
    command = [
        sys.executable, "-c", LAB, f"--ip={LOOPBACK}", f"--port={port}", "--ServerApp.port_retries=0",
        f"--ServerApp.root_dir={folder.resolve()}", "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate", "--LabApp.extension_manager=readonly",
    ]  # fmt: skip
    if not browser:
        command.append("--no-browser")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--allow-root")
    with tempfile.TemporaryDirectory(prefix="isc-") as settings:
        # Or JupyterLab greets each new user with a question about its news.
        quiet = {"@jupyterlab/apputils-extension:notification": {"fetchNews": "false"}}
        Path(settings, "overrides.json").write_text(json.dumps(quiet))
        return _run([*command, f"--LabApp.app_settings_dir={settings}", f"--LabApp.default_url={FIRST_LESSON}"])


def _run(command: list[str]) -> int:
    with subprocess.Popen(command) as server:
        # Ctrl-C reaches JupyterLab itself, which asks before it stops.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, lambda *_: server.terminate())
        return server.wait()
