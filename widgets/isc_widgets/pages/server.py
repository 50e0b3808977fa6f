"""The dashboard's server: Voilà behind a token, for a limited number of visitors."""

import asyncio
import json
import logging
import os
import secrets
import shutil
import signal
import sys
import webbrowser
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from subprocess import Popen
from typing import Any

from jupyter_client.provisioning import LocalProvisioner
from jupyter_server.auth.decorator import allow_unauthenticated
from jupyter_server.services.kernels.kernelmanager import AsyncMappingKernelManager
from plotly.offline import get_plotlyjs
from tornado.ioloop import IOLoop
from traitlets.config import Config
from voila.app import Voila
from voila.request_info_handler import RequestInfoSocketHandler
from voila.tornado.handler import TornadoVoilaHandler
from voila.voila_identity_provider import VoilaLoginHandler

from ..scripted.settings import STATIC
from .processes import KERNEL, LOOPBACK, NOTEBOOKS, PAGE_FILE, SERVED

NO_TOKEN = "This page needs its whole address, with the current token: ask the person who shared it."
FULL = "This page has as many visitors as it allows ({}), so try again when one has closed it."
IDLE_KERNEL_SECONDS, OUTPUT_SECONDS, START_SECONDS = 1800, 300, 86400
RELOAD_SECONDS = 1  # by which a page that reloads may be back before it has given up its old place
LONGEST_SOCKET_FOLDER = 50  # bytes
HEADERS = {
    # The browser itself refuses any request to another host.
    "Content-Security-Policy": "default-src 'self' data: blob: 'unsafe-inline' 'unsafe-eval'; "
    "frame-ancestors 'self'; form-action 'self'",
    "Referrer-Policy": "no-referrer",
}
# A second copy of plotly.js, and the colours of source code.
UNUSED_EXTENSIONS = ["jupyterlab-plotly", "jupyterlab_pygments"]
# With a module of its own, so that it meets no other loader on the page. It throws and catches errors as it loads,
# which takes twice as long if a debugger is attached and traces them.
PLOTLY_SCRIPT = """((module, exports, traceLimit, define) => {
Error.stackTraceLimit = undefined;
SOURCE
;Error.stackTraceLimit = traceLimit;
iscPlotly.resolve(module.exports)})({ exports: {} }, {}, Error.stackTraceLimit);"""


class _Provisioner(LocalProvisioner):
    """Makes a kernel of the process that is waiting to become one, and starts all later ones as usual."""

    waiting: Popen[bytes] | None = None

    async def launch_kernel(self, cmd: list[str], **keywords: Any) -> Any:
        process, self.waiting = self.waiting, None
        if process is None or process.stdin is None:
            return await super().launch_kernel(cmd, **keywords)
        with suppress(BrokenPipeError), process.stdin as pipe:  # it has ended if the inputs were bad
            pipe.write("\n".join(cmd[cmd.index("-f") :]).encode())
        self.process, self.pid, self.pgid = process, process.pid, process.pid
        return self.connection_info


class _Kernels(AsyncMappingKernelManager):
    """One for each visitor, and a spare one that has the next visitor's page ready."""

    def __init__(self, parent: "_Server", **keywords: Any) -> None:
        super().__init__(parent=parent, **keywords)
        self.waiting = parent.first_kernel
        self.ordered = 1  # the first spare; each visit adds its own kernel, or a spare for the one that it takes
        self.ended: set[str] = set()

    def pre_start_kernel(self, kernel_name: str | None, keywords: Any) -> Any:
        manager, name, kernel_id = super().pre_start_kernel(kernel_name, keywords)
        manager.provisioner = _Provisioner(kernel_id=kernel_id, kernel_spec=manager.kernel_spec, parent=manager)
        manager.provisioner.waiting, self.waiting = self.waiting, None
        return manager, name, kernel_id

    async def shutdown_kernel(self, kernel_id: str, *arguments: Any, **keywords: Any) -> None:  # type: ignore[override]
        """The place is free at once, though the kernel takes a while to end."""
        if kernel_id in self:
            self.ended.add(kernel_id)
        await super().shutdown_kernel(kernel_id, *arguments, **keywords)

    def remove_kernel(self, kernel_id: str) -> Any:
        self.ended.add(kernel_id)  # it may have died
        return super().remove_kernel(kernel_id)


class _PageHandler(TornadoVoilaHandler):
    @allow_unauthenticated  # only to be refused here, and not sent to a form
    async def get(self, path: str = "") -> None:
        if not self.current_user:
            self._refuse(403, NO_TOKEN)
        elif path:
            self._refuse(404, "There is no such page.")
        elif await self._takes_a_place():
            await super().get()
        else:
            self._refuse(503, FULL.format(self.settings["most_visitors"]))

    async def _takes_a_place(self) -> bool:
        kernels = self.kernel_manager
        for seconds in (0, RELOAD_SECONDS):
            await asyncio.sleep(seconds)
            visitors = kernels.ordered - len(kernels.ended) - kernels.get_pool_size(self.notebook_path)
            if visitors < self.settings["most_visitors"]:
                kernels.ordered += 1
                return True
        return False

    def _refuse(self, status: int, sentence: str) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(sentence)


class _Server(Voila):
    first_kernel: Popen[bytes] | None = None
    is_open = False

    def stop(self) -> None:
        if self.is_open:
            super().stop()
        else:  # there is no kernel to take leave of, and no need to hear that it never answered
            logging.disable()

    def init_handlers(self) -> list[Any]:
        """Without the form for a password, and the socket that tells a kernel its visitor's address."""
        return [
            (pattern, _PageHandler if handler is TornadoVoilaHandler else handler, *keywords)
            for pattern, handler, *keywords in super().init_handlers()
            if handler not in (VoilaLoginHandler, RequestInfoSocketHandler) and pattern != "/logout"
        ]


def _lay_out(folder: Path) -> None:
    """The notebook, and our template and kernel where Jupyter looks first."""
    jupyter = folder / "jupyter"
    kernel, template = jupyter / "kernels" / "python3", jupyter / "voila" / "templates" / "isc"
    for made in (kernel, template / "static"):
        made.mkdir(parents=True)
    shutil.copy(STATIC / "index.html.j2", template)
    (template / "static" / "plotly.js").write_text(PLOTLY_SCRIPT.replace("SOURCE", get_plotlyjs()), "utf-8")
    (template / "conf.json").write_text(json.dumps({"base_template": "lab"}))
    # This interpreter, whatever other Python kernels the user has installed.
    command = [sys.executable, "-P", "-c", KERNEL, "-f", "{connection_file}", "--log-level=ERROR"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "ISC", "language": "python"}))
    shutil.copy(NOTEBOOKS / "dashboard.ipynb", folder / SERVED)
    os.environ["JUPYTER_PATH"] = os.pathsep.join(filter(None, [str(jupyter), os.getenv("JUPYTER_PATH")]))


def serve(folder: Path, first_kernel: Popen[bytes], options: Namespace) -> int:
    """Tells its address only once the first kernel has accepted the inputs. If that ends instead, gives its code."""
    _lay_out(folder)
    token = secrets.token_hex(24)
    config = _config(folder)
    config.Voila.update(ip=LOOPBACK, port=options.port, base_url=options.base_url, token=token)
    config.Voila.tornado_settings = {"headers": HEADERS, "most_visitors": options.visitors}
    # Tornado remarks on Jupyter's own ping settings at every visit.
    logging.getLogger("tornado.general").addFilter(lambda record: "websocket_ping" not in record.getMessage())
    server = _Server(config=config)
    server.first_kernel = first_kernel
    server.initialize([str(folder / SERVED / "dashboard.ipynb")])
    address = f"http://{LOOPBACK}:{options.port}{options.base_url}?token={token}"

    async def announce() -> None:
        # Ctrl-C stops the loop for now, as an exception could land anywhere in Voilà's start.
        on_ctrl_c = signal.signal(signal.SIGINT, signal.getsignal(signal.SIGTERM))
        # Until Voilà knows of its spare kernel, it would start a second one for a visitor.
        while not (server.kernel_manager.notebook_data and (folder / PAGE_FILE).exists()):
            if first_kernel.poll() is not None:
                IOLoop.current().stop()
                return
            await asyncio.sleep(0.01)
        signal.signal(signal.SIGINT, on_ctrl_c)
        server.is_open = True
        print(f"Open {address}", flush=True)
        print("Anyone with this address can use the page. Ctrl-C stops it.", file=sys.stderr)
        if not options.no_browser:
            IOLoop.current().run_in_executor(None, webbrowser.open, address)

    IOLoop.current().add_callback(announce)
    server.start()
    if not server.is_open and first_kernel.poll() is None:
        raise KeyboardInterrupt  # only a signal stops the loop this early
    return 0 if server.is_open else first_kernel.returncode


def _config(folder: Path) -> Config:
    config = Config()
    config.Voila.update(
        port_retries=0,
        open_browser=False,
        log_level=logging.ERROR,
        config_file_paths=[],
        connection_dir_root=str(folder),
    )
    config.VoilaConfiguration.update(
        template="isc",
        allow_template_override="NO",
        allow_theme_override="NO",
        file_allowlist=[],
        extension_denylist=UNUSED_EXTENSIONS,
        preheat_kernel=True,
        multi_kernel_manager_class=_Kernels,
    )
    # The next visitor's kernel leaves the cores to this one for about as long as a small grid takes to show.
    config.VoilaKernelManager.fill_delay = 4
    # On a busy machine the server falls behind the kernel. After the usual 4 s it would serve a blank page.
    config.VoilaExecutor.iopub_timeout = OUTPUT_SECONDS
    config.VoilaExecutor.startup_timeout = START_SECONDS  # the first kernel may have to compile, and read a large grid
    config.MappingKernelManager.update(cull_idle_timeout=IDLE_KERNEL_SECONDS, cull_interval=60)
    # A kernel is told of ports that were free a moment ago. If one has been taken since, it dies and its page
    # never loads. Sockets in our own folder cannot be taken, but their paths must be short.
    if os.name == "posix" and len(os.fsencode(folder)) <= LONGEST_SOCKET_FOLDER:
        config.KernelManager.transport = "ipc"
    return config
