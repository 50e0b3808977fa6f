"""Starting the dashboard's two processes side by side, so that neither waits for the other's imports.

This one becomes the server, and never loads the core. The other reads and checks the command's inputs, fills a
private folder for the server, and then becomes the first visitor's kernel.
"""

import os
import signal
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from subprocess import PIPE

from ..garbage import pause_collecting, resume_collecting

LOOPBACK = "127.0.0.1"
FOLDER_VARIABLE = "ISC_DASHBOARD_FOLDER"
# In that folder. The port is written last, and so says that all is ready.
PAGE_FILE, PORT_FILE = "page.pickle", "port"
# jsonschema imports this if it can, which takes seconds, for a format that Jupyter's events do not use.
SLOW_AND_UNUSED = "rfc3987_syntax"
# `dashboard_page` resumes the collecting. A page has no use for the debugger, which is slow to import.
KERNEL_IMPORTS = (
    "from isc_widgets.garbage import pause_collecting; pause_collecting(); "
    "import sys; sys.modules['debugpy'] = None; from ipykernel.kernelapp import launch_new_instance"
)
KERNEL = f"{KERNEL_IMPORTS}; launch_new_instance()"
# The server sends a kernel's arguments when it wants one. If it has gone instead, nothing comes.
AWAIT_SERVER = "import sys; sys.argv[1:] = sys.stdin.buffer.read().decode().splitlines() or sys.exit()"


def launch(preparing: str, arguments: Sequence[str], options: Namespace) -> int:
    """`preparing` is Python code that fills the folder as the `arguments` ask, or exits. Gives the exit code."""
    pause_collecting()
    from jupyter_client.launcher import launch_kernel

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the folder is removed
    with tempfile.TemporaryDirectory(prefix="isc-", ignore_cleanup_errors=True) as name:
        code = f"{preparing}; {KERNEL_IMPORTS}; {AWAIT_SERVER}; launch_new_instance()"
        command = [sys.executable, "-P", "-c", code, *arguments]
        with launch_kernel(command, stdin=PIPE, env=os.environ | {FOLDER_VARIABLE: name}) as first_kernel:
            try:
                sys.modules.setdefault(SLOW_AND_UNUSED, None)  # type: ignore[arg-type]
                from .server import serve

                resume_collecting()
                while not (port := Path(name, PORT_FILE)).exists():
                    if first_kernel.poll() is not None:
                        return first_kernel.returncode
                    time.sleep(0.01)
                os.environ[FOLDER_VARIABLE] = name
                serve(Path(name), LOOPBACK, int(port.read_text()), first_kernel, options)
                return 0
            finally:
                first_kernel.kill()
