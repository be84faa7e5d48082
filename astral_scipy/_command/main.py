"""The command line."""

import argparse
import os
import sys
import tempfile
from contextlib import ExitStack

from astral_scipy._command import left_alone, program, records
from astral_scipy._command.inside import OUR_METHODS, Plan
from astral_scipy._command.table import Table
from astral_scipy._compat.methods import METHODS, calling_modules, chosen_methods
from astral_scipy._compat.replace import ADAPTERS

WITH_VALUE = "--also", "--json", "--method"


def main(arguments: list[str]) -> int:
    parser = _parser()
    own, for_python = _split(arguments)
    given = parser.parse_args(own)
    if not for_python:
        parser.error("name a script, or -m and a module")
    if given.json and not given.compare:
        parser.error("--json needs --compare")
    if sys.flags.ignore_environment or sys.flags.no_site:
        parser.error("Python's -E, -I and -S keep the swap from reaching the program")
    with ExitStack() as stack:
        try:
            chosen = _chosen(given.also, given.compare)
            copy = stack.enter_context(open(given.json, "w")) if given.json else None
        except (ValueError, RuntimeError, OSError) as error:
            parser.error(str(error))
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        exists = for_python[0].startswith("-") or os.path.exists(for_python[0])
        plan = Plan(
            method=given.method,
            compare=given.compare,
            folder=folder,
            functions={name: method.function for name, method in METHODS.items()},
            chosen=chosen,
        )
        code = program.run(for_python, plan)
        table = Table()
        for record in records.read(folder, copy):
            table.add(record)
        lines = ["", *table.lines()] if table.places else []
        if exists:
            lines += left_alone.lines(plan)
        for line in lines:
            print(line, file=sys.stderr)
    return program.end_like(code)


def _chosen(also: list[str], compare: bool) -> list[str]:
    """Return the methods of SciPy's to reach, or raise an error if one is out of reach."""
    names = [name for listed in also for name in listed.split(",")]
    if compare:
        chosen = chosen_methods(names, METHODS, "--also", "compare")
    else:
        chosen = chosen_methods(names, ADAPTERS, "without --compare, --also", "swap")
    for name in chosen:
        calling_modules(name)
    return chosen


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
    ours = list(OUR_METHODS)
    add("--method", metavar="NAME", choices=ours, default="astral", help=", ".join(ours))
    add(
        "--also",
        metavar="METHODS",
        action="append",
        default=[],
        help="more of SciPy's methods, with commas, or all: BFGS, CG and TNC can be swapped, "
        "and --compare takes any method of minimize",
    )
    return parser


def _split(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Return our options, and the arguments for Python: all from the script or -m on."""
    count = 0
    while count < len(arguments) and arguments[count].startswith(("--", "-h")):
        if arguments[count] == "--":
            return arguments[:count], arguments[count + 1 :]
        count += 2 if arguments[count] in WITH_VALUE else 1
    return arguments[:count], arguments[count:]
