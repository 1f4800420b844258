"""Run a command, and turn its outcome into output and an exit code."""

import json
import sys
import warnings
from collections.abc import Sequence

from pymor.core.logger import set_log_levels

from ..errors import FDBTError, FDBTWarning
from .commands import COMMANDS
from .context import open_context
from .parser import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(argv)
    set_log_levels({"pymor": "ERROR"})
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    failure, code = None, 0
    with warnings.catch_warnings(record=True, action="always", category=FDBTWarning) as caught:
        try:
            with open_context(options) as context:
                report = COMMANDS[options.command](context)
        except (FDBTError, OSError) as error:
            failure, code = str(error), 1
        except MemoryError:
            failure, code = "out of memory; lower --memory, so that fewer factors are kept", 1
        except KeyboardInterrupt:
            failure, code = "interrupted", 130
    notices = list(dict.fromkeys(str(w.message) for w in caught if w.category is FDBTWarning))
    for notice in notices:
        print(f"fdbt: warning: {notice}", file=sys.stderr)
    if failure is not None:
        print(f"fdbt: error: {failure}", file=sys.stderr)
    if options.json:
        facts = report.facts if failure is None else {"failure": failure}
        print(json.dumps({**facts, "warnings": notices}, indent=2, allow_nan=False))
    elif failure is None and not options.quiet:
        print(report.text())
    return code
