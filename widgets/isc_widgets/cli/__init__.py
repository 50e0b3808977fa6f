"""The `isc` command. Exit codes: 0 done, 1 no valid plan, 2 bad input or usage."""

import os
import sys
from collections.abc import Sequence

from .options import build_parser

NO_VALID_PLAN, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    try:
        # Only now, so that help and usage errors do not wait for the numerical libraries.
        from isc_core import IscError, NoValidPlan

        from . import commands
        from .output import printable

        try:
            code = getattr(commands, options.command)(options) or 0
            sys.stdout.flush()
            return int(code)
        except IscError as error:
            print(f"isc: {printable(error)}", file=sys.stderr)
            return NO_VALID_PLAN if isinstance(error, NoValidPlan) else BAD_INPUT
    except KeyboardInterrupt:
        print("isc: interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
