"""SciPy's own methods of `minimize`, and the private function that runs each."""

import contextlib
import importlib
import sys
from collections.abc import Collection, Iterable
from types import ModuleType
from typing import NamedTuple

import scipy

LBFGSB = "L-BFGS-B"


class Method(NamedTuple):
    function: str  # `minimize` and the method's `fmin_*` function both call it
    positional: str  # the arguments that they may pass by position, after fun, x0 and args


METHODS = {
    LBFGSB: Method("_minimize_lbfgsb", "jac bounds"),
    "BFGS": Method("_minimize_bfgs", "jac callback"),
    "CG": Method("_minimize_cg", "jac callback"),
    "TNC": Method("_minimize_tnc", "jac bounds"),
    "Nelder-Mead": Method("_minimize_neldermead", "callback"),
    "Powell": Method("_minimize_powell", "callback bounds"),
    "Newton-CG": Method("_minimize_newtoncg", "jac hess hessp callback"),
    "COBYLA": Method("_minimize_cobyla", "constraints"),
    "COBYQA": Method("_minimize_cobyqa", "bounds constraints callback"),
    "SLSQP": Method("_minimize_slsqp", "jac bounds constraints"),
    "trust-constr": Method("_minimize_trustregion_constr", "jac hess hessp bounds constraints"),
    "dogleg": Method("_minimize_dogleg", "jac hess"),
    "trust-ncg": Method("_minimize_trust_ncg", "jac hess hessp"),
    "trust-exact": Method("_minimize_trustregion_exact", "jac hess"),
    "trust-krylov": Method("_minimize_trust_krylov", "jac hess hessp"),
}


def chosen_methods(also: object, allowed: Collection[str], argument: str, verb: str) -> list[str]:
    """Return L-BFGS-B and the methods that `also` names, in SciPy's spelling.

    `also` is a sequence of names, or a string of them with commas. "all" means each allowed one.
    """
    names = also.split(",") if isinstance(also, str) else () if also is None else also
    spellings = {name.lower(): [name] for name in allowed} | {"all": list(allowed)}
    chosen = {LBFGSB}
    for name in names if isinstance(names, Iterable) else [names]:
        if not isinstance(name, str) or (key := name.strip().lower()) not in spellings:
            listed = ", ".join(other for other in allowed if other != LBFGSB)
            raise ValueError(f"{argument} cannot {verb} {name!r}. It takes {listed}, or all.")
        chosen.update(spellings[key])
    return [name for name in allowed if name in chosen]


def calling_modules(name: str) -> list[ModuleType]:
    """Return the modules that call this method's function: `minimize`'s, and the function's own."""
    function = METHODS[name].function
    with contextlib.suppress(ImportError, AttributeError, KeyError):
        front = importlib.import_module("scipy.optimize._minimize")
        modules = [front, sys.modules[getattr(front, function).__module__]]
        return [module for module in modules if callable(getattr(module, function, None))]
    raise RuntimeError(
        f"{name} cannot be replaced in SciPy {scipy.__version__}, which lacks the private "
        f"function {function}. Pass method=astral to minimize instead."
    )
