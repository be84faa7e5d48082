"""The options that all methods take, checked once."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning

from astral_scipy._core.types import FLOAT, Array, Function

MAXITER = 15_000  # L-BFGS-B's
# Each rejection at least halves the step and most cut it tenfold or more, so this lets a
# run recover from a first step that is dozens of decades too long.
MAXLS = 100
LARGEST_MEMORY = 1000  # the small matrices cost the cube of this at each step


class Options:
    """The user's options. Each is checked as it is read; None means not given."""

    def __init__(self, given: dict[str, Any], n: int) -> None:
        self._given, self._n = given, n
        self._known: set[str] = set()

    def raw(self, name: str) -> Any:
        self._known.add(name)
        return self._given.get(name)

    def number(self, name: str, *, least: float = 0.0, positive: bool = False) -> float | None:
        value = self.raw(name)
        if value is None or (type(value) is float and value >= least and not positive):
            return value
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        number = float(value) if isinstance(value, (float, int, numbers.Real)) else math.nan
        if not number >= least:
            raise ValueError(f"`{name}` must be a number of at least {least:g}, not {value!r}.")
        if positive and not 0 < number < math.inf:
            raise ValueError(f"`{name}` must be positive and finite, not {value!r}.")
        return number

    def memory(self, *, least: int = 1) -> int | None:
        value = self.number("maxcor", least=least)
        if value is not None and (value > LARGEST_MEMORY or value % 1):
            raise ValueError(
                f"`maxcor` must be an integer from {least} to {LARGEST_MEMORY}, not {value:g}."
            )
        return None if value is None else int(value)

    def choice(self, name: str, choices: Collection[str]) -> str | None:
        value = self.raw(name)
        if value is not None and not (isinstance(value, str) and value in choices):
            listed = ", ".join(map(repr, choices))
            raise ValueError(f"`{name}` must be one of {listed}, not {value!r}.")
        return value

    def sizes(self, name: str) -> Array | None:
        """One positive number, or one for each variable."""
        value = self.raw(name)
        if value is None:
            return None
        sizes = real_array(value, name).flatten()
        if sizes.size not in (1, self._n) or not np.all((sizes > 0) & (sizes < np.inf)):
            raise ValueError(f"`{name}` must be one positive finite number, or {self._n} of them.")
        return sizes

    def warn_about_unknown(self) -> None:
        unknown = [self._suggestion(name) for name in self._given if name not in self._known]
        if unknown:
            warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning)

    def _suggestion(self, name: str) -> str:
        nearest = difflib.get_close_matches(name.lower(), self._known, n=1, cutoff=0.5)
        return f"{name} (did you mean {nearest[0]!r}?)" if nearest else name

    def among(self, names: Collection[str]) -> list[str]:
        """Those of these options that were given."""
        self._known.update(names)
        return [name for name, value in self._given.items() if name in names and value is not None]


class Settings(NamedTuple):
    gtol: float | None = None
    ftol: float | None = None
    maxiter: float = MAXITER
    maxfun: float = math.inf
    maxls: float = MAXLS
    maxtime: float = math.inf
    x_scale: Array | None = None
    initial_radius: float | None = None
    finite_diff: str = "2-point"
    eps: Array | None = None
    finite_diff_rel_step: Array | None = None
    workers: Function | int = 1
    print_every: int | None = None  # None is silence, and 0 is the last line alone
    throttle: bool = False

    @classmethod
    def read(cls, options: Options) -> "Settings":
        given = {name: _READERS[name](options, name) for name in options.among(_READERS)}
        if (tol := given.pop("tol", None)) is not None:
            given = {"gtol": tol, "ftol": tol} | given
        # As in L-BFGS-B, `disp` overrides `iprint`, and 99 or more means every iteration.
        disp, iprint = given.pop("disp", None), given.pop("iprint", -1)
        if disp is not None:
            given.update(print_every=1 if disp else None, throttle=True)
        elif iprint >= 0:
            given.update(print_every=1 if iprint >= 99 else int(iprint))
        return cls(**given)


def _x_scale(options: Options, name: str) -> Array | None:
    # "jac" asks least_squares for scales learnt on the way, as ours are by default.
    value = options.raw(name)
    return None if isinstance(value, str) and value == "jac" else options.sizes(name)


def _workers(options: Options, name: str) -> Function | int:
    workers = options.raw(name)
    if callable(workers):
        return workers  # type: ignore[no-any-return]
    if isinstance(workers, numbers.Integral) and (workers == -1 or int(workers) >= 1):
        return int(workers)
    raise ValueError(
        f"`{name}` must be a positive integer, -1 or a map-like callable, not {workers!r}."
    )


def _switch(options: Options, name: str) -> bool:
    value = options.raw(name)
    if not isinstance(value, numbers.Real | np.bool_):
        raise ValueError(f"`{name}` must be true or false, not {value!r}.")
    return float(value) > 0


_READERS: dict[str, Callable[[Options, str], Any]] = {
    "tol": Options.number,
    "gtol": Options.number,
    "ftol": Options.number,
    "maxiter": Options.number,
    "maxfun": partial(Options.number, least=1),
    "maxls": partial(Options.number, least=1),
    "maxtime": Options.number,
    "x_scale": _x_scale,
    "initial_radius": partial(Options.number, positive=True),
    "finite_diff": partial(Options.choice, choices=("2-point", "3-point", "cs")),
    "eps": Options.sizes,
    "finite_diff_rel_step": Options.sizes,
    "workers": _workers,
    "disp": _switch,
    "iprint": partial(Options.number, least=-math.inf),
}


def real_array(value: Any, name: str) -> Array:
    """The value as float64, without a copy where none is needed."""
    if type(value) is np.ndarray and value.dtype is FLOAT:
        return value
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiubO":
            return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"`{name}` must hold real numbers in a regular array.")


def dense_array(matrix: Any, name: str) -> Array:
    return real_array(matrix.toarray() if hasattr(matrix, "toarray") else matrix, name)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into SciPy or this package."""
    frame, level = sys._getframe(), 1
    inside = ("astral_scipy.", "scipy.optimize.")
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
