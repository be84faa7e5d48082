"""What stands in for L-BFGS-B inside each of the program's processes."""

import contextlib
import json
from pathlib import Path
from typing import NamedTuple

from astral_scipy._astral.method import astral
from astral_scipy._command.comparison import Comparison
from astral_scipy._compat.replace import in_place_of_lbfgsb
from astral_scipy._grg.method import grg
from astral_scipy._lrhb.method import lrhb
from astral_scipy._truncated_newton.method import truncated_newton
from astral_scipy._types import Function

PLAN = "ASTRAL_SCIPY_PLAN"  # the environment variable, which `sitecustomize.py` reads
METHODS: dict[str, Function] = {
    "astral": astral,
    "lrhb": lrhb,
    "truncated_newton": truncated_newton,
    "grg": grg,
}


class Plan(NamedTuple):
    method: str
    compare: bool
    folder: str  # for the records; any file there shows that L-BFGS-B was called


def solver_for(encoded_plan: str, scipys: Function) -> Function:
    plan = Plan(*json.loads(encoded_plan))
    with contextlib.suppress(OSError):  # a daemon may outlive the command
        Path(plan.folder, "called").touch()
    ours = in_place_of_lbfgsb(METHODS[plan.method])
    return Comparison(scipys, ours, plan.folder) if plan.compare else ours
