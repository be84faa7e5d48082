"""What stands in for a method of SciPy's inside each of the program's processes."""

import contextlib
from pathlib import Path
from typing import TypedDict

from astral_scipy._astral.method import astral
from astral_scipy._command.comparison import Comparison
from astral_scipy._command.records import REACHED
from astral_scipy._compat.replace import ADAPTERS
from astral_scipy._grg.method import grg
from astral_scipy._lrhb.method import lrhb
from astral_scipy._truncated_newton.method import truncated_newton
from astral_scipy._types import Function

PLAN = "ASTRAL_SCIPY_PLAN"  # the environment variable, which `sitecustomize.py` reads
OUR_METHODS: dict[str, Function] = {
    "astral": astral,
    "lrhb": lrhb,
    "truncated_newton": truncated_newton,
    "grg": grg,
}


class Plan(TypedDict):
    """What the command tells each process, as JSON."""

    method: str  # ours
    compare: bool
    folder: str  # for the records
    functions: dict[str, str]  # the name of SciPy's private function for each of its methods
    chosen: list[str]  # SciPy's methods to swap or compare; the others are only counted


def solver_for(plan: Plan, name: str, scipys: Function) -> Function:
    """Return the replacement for `scipys`, the function of SciPy's method `name`."""
    with contextlib.suppress(OSError):  # A daemon may outlive the command and its folder.
        Path(plan["folder"], REACHED).touch()
    ours = OUR_METHODS[plan["method"]]
    if plan["compare"]:
        return Comparison(name, scipys, ours, plan["folder"])
    return ADAPTERS[name](ours)
