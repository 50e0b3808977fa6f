"""Starting the dashboard's two processes side by side, so that neither waits for the other's imports.

This one becomes the server, and never loads the core. The other reads and checks the command's inputs, leaves
the page in a private folder, and then becomes the first visitor's kernel.
"""

import os
import signal
import socket
import sys
import tempfile
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from subprocess import PIPE

from ..garbage import pause_collecting, resume_collecting
from .processes import FOLDER_VARIABLE, KERNEL_IMPORTS, LOOPBACK, SERVED, SLOW_AND_UNUSED

# The server sends a kernel's arguments when it wants one. If it has gone instead, nothing comes.
AWAIT_SERVER = "import sys; sys.argv[1:] = sys.stdin.buffer.read().decode().splitlines() or sys.exit()"


class PortError(Exception):
    """The server cannot listen where it was asked to."""


def free_port(wanted: int | None, first: int) -> int:
    if wanted is not None and not 0 <= wanted <= 65535:
        raise PortError(f"A port is a number up to 65535, not {wanted}.")
    for port in range(first, first + 50) if wanted is None else [wanted]:
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, int(os.name == "posix"))
            try:
                probe.bind((LOOPBACK, port))
                return int(probe.getsockname()[1])
            except OSError as error:
                problem = error.strerror
    raise PortError(f"Port {port} cannot be used ({problem}). Choose another with --port.")


def launch(preparing: str, arguments: Sequence[str], options: Namespace) -> int:
    """`preparing` is Python code that hands over the page that `arguments` ask for, or exits. Gives the exit code."""
    pause_collecting()
    from jupyter_client.launcher import launch_kernel

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the folder is removed
    with tempfile.TemporaryDirectory(prefix="isc-", ignore_cleanup_errors=True) as name:
        Path(name, SERVED).mkdir()
        os.environ[FOLDER_VARIABLE] = name
        code = f"{preparing}; {KERNEL_IMPORTS}; {AWAIT_SERVER}; launch_new_instance()"
        command = [sys.executable, "-P", "-c", code, *arguments]
        with launch_kernel(command, stdin=PIPE) as first_kernel:
            try:
                sys.modules.setdefault(SLOW_AND_UNUSED, None)  # type: ignore[arg-type]
                from .server import serve

                resume_collecting()
                return serve(Path(name), first_kernel, options)
            finally:
                first_kernel.kill()
