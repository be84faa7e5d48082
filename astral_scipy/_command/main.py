"""The command line."""

import argparse
import os
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from astral_scipy._command import program, records
from astral_scipy._command.inside import METHODS, Plan
from astral_scipy._command.table import Table
from astral_scipy._compat.replace import hooked_modules

WITH_VALUE = "--method", "--json"


def main(arguments: list[str]) -> int:
    parser = _parser()
    own, theirs = _split(arguments)
    given = parser.parse_args(own)
    if not theirs:
        parser.error("name a script, or -m and a module")
    if given.json and not given.compare:
        parser.error("--json needs --compare")
    if sys.flags.ignore_environment or sys.flags.no_site:
        parser.error("Python's -E, -I and -S keep the swap from reaching the program")
    with ExitStack() as stack:
        try:
            hooked_modules()
            copy = stack.enter_context(open(given.json, "w")) if given.json else None
        except (RuntimeError, OSError) as error:
            parser.error(str(error))
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        exists = theirs[0].startswith("-") or os.path.exists(theirs[0])
        code = program.run(theirs, len(arguments), Plan(given.method, given.compare, folder))
        table = Table(given.method)
        for record in records.read(folder, copy):
            table.add(record)
        if table.places:
            print("", *table.lines(), sep="\n", file=sys.stderr)
        elif exists and not any(Path(folder).iterdir()):
            print("astral_scipy: the program made no L-BFGS-B call.", file=sys.stderr)
    return program.end_like(code)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m astral_scipy",
        usage="%(prog)s [options] (script.py | -m module) [args ...]",
        description="Run a program with astral in the place of SciPy's L-BFGS-B.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--compare", action="store_true", help="keep SciPy's solver, and try ours on the side")
    add("--json", metavar="FILE", help="with --compare, write a record of each solve")
    add("--method", metavar="NAME", choices=METHODS, default="astral", help=", ".join(METHODS))
    return parser


def _split(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Our options, and all from the script or -m on, which is for Python."""
    count = 0
    while count < len(arguments) and arguments[count].startswith(("--", "-h")):
        if arguments[count] == "--":
            return arguments[:count], arguments[count + 1 :]
        count += 2 if arguments[count] in WITH_VALUE else 1
    return arguments[:count], arguments[count:]
