"""The `isc` command. Exit codes: 0 done, 1 no valid plan (or none advised, if required), 2 bad input or usage."""

import atexit
import codecs
import io
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import fields

from ..garbage import pause_collecting, resume_collecting
from ..pages.launching import PortError, free_port, launch
from .options import FIRST_PORTS, build_parser

NO_VALID_PLAN, BAD_INPUT, INTERRUPTED = 1, 2, 130
SPELLED_OUT = {"α": "alpha", "…": "...", "×": "x", "°": " deg", "Φ": "Phi", "−": "-", "→": "->", "←": "<-"}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(SPELLED_OUT.get(each, "?") for each in error.object[error.start : error.end]), error.end


def _parse(arguments: Sequence[str] | None) -> Namespace:
    # A pipe on Windows takes only the machine's own code page.
    codecs.register_error("isc_spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="isc_spell_out")
    return build_parser().parse_args(arguments)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parse(arguments)
    try:
        if options.command in FIRST_PORTS:
            options.port = free_port(options.port, FIRST_PORTS[options.command])
        if options.command == "dashboard":
            preparing = f"from {__name__} import prepare_dashboard; prepare_dashboard()"
            return launch(preparing, sys.argv[1:] if arguments is None else arguments, options)
        return _run(options, is_own_process=arguments is None)
    except PortError as error:
        print(f"isc: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("isc: interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def prepare_dashboard() -> None:
    if code := _run(_parse(None), is_own_process=True):
        sys.exit(code)


def _run(options: Namespace, is_own_process: bool) -> int:
    if is_own_process:
        pause_collecting()
    # Only now, so that help and usage errors do not wait for the numerical libraries.
    from isc_core import IscError, NoValidPlan, Settings

    from . import commands
    from .cli_inputs import check_outputs
    from .output import printable

    if is_own_process:
        resume_collecting()
        atexit.register(resume_collecting)  # nor is anything looked through at the exit
    labels = Settings.LABELS.set({each.name: f"--{each.name.replace('_', '-')}" for each in fields(Settings)})
    try:
        if "output" in options and options.command != "study":  # whose output is a folder
            check_outputs(options)
        code = getattr(commands, options.command)(options) or 0
        sys.stdout.flush()
        return int(code)
    except IscError as error:
        print(f"isc: {printable(error)}", file=sys.stderr)
        return NO_VALID_PLAN if isinstance(error, NoValidPlan) else BAD_INPUT
    finally:
        Settings.LABELS.reset(labels)
