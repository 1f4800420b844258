"""Run a command, and turn its outcome into output and an exit code."""

import json
import os
import sys
import warnings
from collections.abc import Sequence

from pymor.core.logger import set_log_levels

from ..errors import FDBTError, collected_warnings
from .commands import COMMANDS
from .context import open_context
from .parser import build_parser
from .units import has_hertz

INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(argv)
    # In "--band 1k 1GHz" the unit is meant for both, so one frequency in hertz sets it for all.
    options.hz = options.hz or has_hertz(list(vars(options).values()))
    set_log_levels({"pymor": "ERROR"})
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    if argv is None and not sys.warnoptions:
        warnings.simplefilter("ignore")  # The process is ours, and the libraries' are only noise.
    failure, code = None, 0
    with collected_warnings() as caught:
        try:
            with open_context(options) as context:
                report = COMMANDS[options.command](context)
        except (FDBTError, OSError) as error:
            failure, code = str(error), 1
        except MemoryError:
            failure, code = "out of memory; lower --memory, so that fewer factors are kept", 1
        except KeyboardInterrupt:
            failure, code = "interrupted", INTERRUPTED
    notices = list(dict.fromkeys(caught))
    for notice in notices:
        print(f"fdbt: warning: {notice}", file=sys.stderr)
    if failure is not None:
        print(f"fdbt: error: {failure}", file=sys.stderr)
    if options.json:
        facts = report.facts if failure is None else {"failure": failure}
        print(json.dumps({**facts, "warnings": notices}, indent=2, allow_nan=False))
    elif failure is None and not options.quiet:
        print(report.text())
    if code == INTERRUPTED and argv is None:
        # A factorisation cannot be stopped, and would crash in libraries that are being unloaded.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    return code
