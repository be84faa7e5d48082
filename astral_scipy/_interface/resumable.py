"""The option `checkpoint`, which keeps a journal open for a whole call of a method."""

import copy
import functools
import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any, ParamSpec

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult

from astral_scipy._arrays import dense_array, real_array
from astral_scipy._evaluation.checkpoint import Checkpoint, Restart
from astral_scipy._evaluation.journal import Journal
from astral_scipy._evaluation.replay import HESSIAN, PRODUCT, Replay
from astral_scipy._interface.bounds import read_box, read_start
from astral_scipy._interface.problem import unwrapped
from astral_scipy._types import Array, Function

_P = ParamSpec("_P")


def resumable(method: Callable[_P, OptimizeResult]) -> Callable[_P, OptimizeResult]:
    """Give the option to a method that has the signature which `minimize` calls."""
    signature = inspect.signature(method)

    @functools.wraps(method)
    def with_option(*args: _P.args, **kwargs: _P.kwargs) -> OptimizeResult:
        if kwargs.get("checkpoint") is None:
            return method(*args, **kwargs)
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        options = bound.arguments.pop("options")
        return _solve_with_journal(method, bound.arguments | options)

    return with_option


def _solve_with_journal(
    method: Callable[..., OptimizeResult], given: dict[str, Any]
) -> OptimizeResult:
    if not isinstance(path := given["checkpoint"], str | bytes | os.PathLike):
        raise ValueError(f"`checkpoint` must be the path of a file, not {path!r}.")
    constraints = _listed(given["constraints"])
    problem = _definition(given["x0"], given["bounds"], constraints)
    args = given["args"] if isinstance(given["args"], tuple) else (given["args"],)
    fun, jac = unwrapped(given["fun"], given["jac"])
    with (
        closing(Journal(os.fsdecode(path))) as journal,
        closing(Replay(journal, problem)) as replay,
    ):
        checkpoint = Checkpoint(replay, fun, jac if jac is True or callable(jac) else None, args)
        given["checkpoint"] = checkpoint
        for name, vectors in (HESSIAN, 1), (PRODUCT, 2):
            if callable(given[name]):
                given[name] = checkpoint.recording(name, _with_args(given[name], args), vectors)
        given["constraints"] = [
            _recording(checkpoint, f"constraints[{i}]", item) for i, item in enumerate(constraints)
        ]
        while True:
            if checkpoint.restart_point is not None:
                given["x0"] = checkpoint.restart_point
            try:
                return method(**given)
            except Restart as restart:
                checkpoint.restart_at(restart.x)


def _listed(constraints: Any) -> list[Any]:
    if isinstance(constraints, Mapping) or not np.iterable(constraints):
        return [] if constraints is None else [constraints]
    return list(constraints.flat if isinstance(constraints, np.ndarray) else constraints)


def _definition(x0: Any, bounds: Any, constraints: list[Any]) -> dict[str, Array]:
    """Return the numbers that tell one problem from another, apart from its functions."""
    x = read_start(x0).copy()
    box = read_box(bounds, None, x.size)
    numbers: list[Any] = [np.empty(0)]
    for item in constraints:
        if isinstance(item, LinearConstraint | NonlinearConstraint):
            numbers += [real_array(side, "constraints") for side in (item.lb, item.ub)]
        elif isinstance(item, Mapping):
            numbers.append([0.0, 0.0 if str(item.get("type")).lower() == "eq" else np.inf])
        if isinstance(item, LinearConstraint):
            numbers.append(dense_array(item.A, "constraints"))
    return {
        "x0": x,
        "lower": np.broadcast_to(box.lower, x.size),
        "upper": np.broadcast_to(box.upper, x.size),
        "constraints": np.concatenate([np.ravel(part) for part in numbers]),
    }


def _recording(checkpoint: Checkpoint, name: str, constraint: Any) -> Any:
    """Return a copy of the constraint, whose functions are journalled."""
    args: Any = ()
    if isinstance(constraint, Mapping):
        constraint = fields = dict(constraint)
        args = fields.get("args", ())
        args = tuple(args) if np.iterable(args) and not isinstance(args, str) else (args,)
    elif isinstance(constraint, NonlinearConstraint):
        constraint = copy.copy(constraint)
        fields = vars(constraint)
    else:
        return constraint
    for part in "fun", "jac":
        if callable(fields.get(part)):
            fields[part] = checkpoint.recording(f"{name}.{part}", _with_args(fields[part], args))
    return constraint


def _with_args(function: Function, args: tuple[Any, ...]) -> Function:
    return lambda *vectors: function(*vectors, *args)
