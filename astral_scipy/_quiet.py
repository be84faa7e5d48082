"""Silence for NumPy's warnings about our own arithmetic, whose results are checked."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from astral_scipy._status import UserStopIteration
from astral_scipy._types import Asking, Function

_P = ParamSpec("_P")
_R = TypeVar("_R")


def quietly(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a function run without NumPy's floating-point warnings.

    `np.errstate` is a decorator too, but before NumPy 2 it is neither re-entrant nor thread-safe.
    """

    @functools.wraps(function)
    def quiet(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return quiet


def quietly_asking(function: Callable[_P, Asking[_R]]) -> Callable[_P, Asking[_R]]:
    """Do the same for a generator. Warnings return at each request, since the user's code runs."""

    @functools.wraps(function)
    def quiet(*args: _P.args, **kwargs: _P.kwargs) -> Asking[_R]:
        asking, answer = function(*args, **kwargs), None
        while True:
            try:
                with np.errstate(all="ignore"):
                    request = asking.send(answer)
            except StopIteration as finished:
                return finished.value  # type: ignore[no-any-return]
            answer = yield request

    return quiet


class PlainCalls:
    """Calls the user's code from within a solver, with the user's own NumPy error settings."""

    def __init__(self) -> None:
        self._errors = np.geterr()

    def __call__(self, function: Function, *args: Any) -> Any:
        try:
            with np.errstate(**self._errors):
                return function(*args)
        except StopIteration as stop:
            raise UserStopIteration(stop) from None
