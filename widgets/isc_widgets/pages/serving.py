"""What `isc dashboard` and `isc lab` prepare for their servers, which listen on this machine only."""

import json
import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from plotly.offline import get_plotlyjs

from isc_core import InputError, compile_kernels, data_path, is_compiled
from isc_core.files import write_whole

from ..scripted.settings import STATIC
from .launching import FOLDER_VARIABLE, KERNEL, LOOPBACK, PAGE_FILE, PORT_FILE, SLOW_AND_UNUSED

FIRST_LESSON = "/lab/tree/1_quick_start.ipynb"
# With a module of its own, so that it meets no other loader on the page.
PLOTLY_SCRIPT = "((module, exports, define) => {\nSOURCE\n;iscPlotly.resolve(module.exports)})({ exports: {} }, {});"
LAB = f"import sys; sys.modules[{SLOW_AND_UNUSED!r}] = None; from jupyterlab.labapp import main; sys.exit(main())"


def _port(wanted: int | None, first: int) -> int:
    if wanted is not None and not 0 <= wanted <= 65535:
        raise InputError(f"A port is a number up to 65535, not {wanted}.")
    for port in range(first, first + 50) if wanted is None else [wanted]:
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, int(os.name == "posix"))
            try:
                probe.bind((LOOPBACK, port))
                return int(probe.getsockname()[1])
            except OSError as error:
                problem = error.strerror
    raise InputError(f"Port {port} cannot be used ({problem}). Choose another with --port.")


def _compile() -> None:
    if not is_compiled():
        compile_kernels(progress=lambda progress: print(f"{progress.stage}.", file=sys.stderr, flush=True))


def _notebooks() -> Path:
    # The wheel carries the folder inside this package, and a checkout has it beside the data.
    packed = Path(__file__).parents[1] / "notebooks"
    return packed if packed.is_dir() else data_path().with_name("notebooks")


def lay_out_dashboard(page: dict[str, Any], port: int | None) -> None:
    """Fill the server's folder: the notebook, our template and kernel, and the `page` that each visitor starts with."""
    port = _port(port, 8866)
    _compile()
    folder = Path(os.environ[FOLDER_VARIABLE])
    served = folder / "served"
    kernel = folder / "jupyter" / "kernels" / "python3"
    template = folder / "jupyter" / "voila" / "templates" / "isc"
    for made in (served, kernel, template / "static"):
        made.mkdir(parents=True)
    shutil.copy(STATIC / "index.html.j2", template)
    (template / "static" / "plotly.js").write_text(PLOTLY_SCRIPT.replace("SOURCE", get_plotlyjs()), "utf-8")
    (template / "conf.json").write_text(json.dumps({"base_template": "lab"}))
    # This interpreter, whatever other Python kernels the user has installed.
    command = [sys.executable, "-P", "-c", KERNEL, "-f", "{connection_file}", "--log-level=ERROR"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "ISC", "language": "python"}))
    shutil.copy(_notebooks() / "dashboard.ipynb", served)
    (folder / PAGE_FILE).write_bytes(pickle.dumps(page))
    os.chdir(served)  # where every other visitor's kernel starts
    write_whole(folder / PORT_FILE, str(port))


def copy_lessons(folder: Path) -> list[str]:
    """Copy the notebooks and sample files that are not there yet, and name them."""
    notebooks, data = _notebooks(), data_path()
    sources = {folder / path.name: path for path in notebooks.glob("*.ipynb")}
    sources |= {folder / "data" / path.relative_to(data): path for path in data.rglob("*") if path.is_file()}
    missing = sorted(target for target in sources if not os.path.lexists(target))
    try:
        for target in missing:
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(sources[target], target)
    except OSError as error:
        raise InputError(f"The lessons cannot be copied to {folder} ({error.strerror}).") from None
    return [target.name for target in missing]


def open_lab(folder: Path, port: int | None, browser: bool) -> int:
    port = _port(port, 8888)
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
