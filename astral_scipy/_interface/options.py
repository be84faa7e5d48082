"""The options that all methods take, checked once."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning

from astral_scipy._arrays import real_array
from astral_scipy._covariance.estimate import MOST_VARIABLES
from astral_scipy._evaluation.checkpoint import Checkpoint
from astral_scipy._status import MAXITER, MAXLS, Criteria
from astral_scipy._types import Array, Function, Indices

LARGEST_MEMORY = 1000  # the small matrices cost the cube of this at each step


class Options:
    """The user's options. Each is checked as it is read; None means not given."""

    def __init__(self, given: dict[str, Any], n: int) -> None:
        self._given, self.n = given, n
        self._known: list[str] = []

    @classmethod
    def given_to(cls, name: str, given: Any, n: int, refused: dict[str, str]) -> "Options":
        """The `options` argument of `name`, which must lack each refused one, for that reason."""
        if given is not None and not isinstance(given, Mapping):
            raise ValueError(f"`options` must be a dictionary, not {given!r}.")
        options = cls(dict(given or {}), n)
        for option in options.among(refused):
            raise ValueError(f"{name} does not take the option `{option}`: {refused[option]}.")
        return options

    def without(self, *names: str) -> "Options":
        return Options({name: v for name, v in self._given.items() if name not in names}, self.n)

    def raw(self, name: str) -> Any:
        self._known.append(name)
        return self._given.get(name)

    def number(self, name: str, *, least: float = 0.0, positive: bool = False) -> float | None:
        value = self.raw(name)
        if value is None or (type(value) is float and value >= least and not positive):
            return value
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        number = float(value) if isinstance(value, (float, int, numbers.Real)) else math.nan
        if not number >= least:
            wanted = "a number" if least == -math.inf else f"a number of at least {least:g}"
            raise ValueError(f"`{name}` must be {wanted}, not {value!r}.")
        if positive and not 0 < number < math.inf:
            raise ValueError(f"`{name}` must be positive and finite, not {value!r}.")
        return number

    def raised_to(self, name: str, least: float = 0.0) -> float | None:
        """A number for which anything below `least` means the same as `least`."""
        if type(value := self._given[name]) in (float, int) and value >= least:
            return value  # type: ignore[no-any-return]
        value = self.number(name, least=-math.inf)
        return None if value is None else max(value, least)

    def count(self, name: str) -> int | None:
        value = self.number(name, least=1)
        if value is not None and value % 1 != 0:
            raise ValueError(f"`{name}` must be a positive integer, not {value:g}.")
        return None if value is None else int(value)

    def memory(self) -> int | None:
        value = self.count("maxcor")
        return None if value is None else min(value, LARGEST_MEMORY)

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
        if sizes.size not in (1, self.n) or not np.all((sizes > 0) & (sizes < np.inf)):
            raise ValueError(f"`{name}` must be one positive finite number, or {self.n} of them.")
        return sizes

    def steps(self, name: str) -> Array | None:
        """A difference step for each variable. Its sign is ours to choose, and 0 its length too."""
        steps = np.abs(real_array(self.raw(name), name)).ravel()
        if steps.size not in (1, self.n) or not np.isfinite(steps).all():
            raise ValueError(f"`{name}` must be one finite number, or {self.n} of them.")
        return steps * np.ones(self.n) if steps.any() else None

    def warn_about_unknown(self) -> None:
        if self._given and self._given.keys() - self._known:
            unknown = [self._suggestion(name) for name in self._given if name not in self._known]
            warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning)

    def _suggestion(self, name: str) -> str:
        nearest = difflib.get_close_matches(name.lower(), self._known, n=1, cutoff=0.5)
        return f"{name} (did you mean {nearest[0]!r}?)" if nearest else name

    def among(self, names: Collection[str]) -> list[str]:
        """Those of these options that were given."""
        if not self._given:
            return []
        self._known.extend(names)
        return [name for name, value in self._given.items() if name in names and value is not None]


class Settings(NamedTuple):
    criteria: Criteria = Criteria()
    maxfun: float = math.inf
    maxtime: float = math.inf
    x_scale: Array | None = None
    initial_radius: float | None = None
    finite_diff: str = "2-point"
    eps: Array | None = None
    finite_diff_rel_step: Array | None = None
    workers: Function | int = 1
    batch_size: int | None = None
    print_every: int | None = None  # None is silence, and 0 is the last line alone
    throttle: bool = False
    live: bool = False  # whether a live line takes the table's place
    history: bool = False
    covariance: bool = False
    checkpoint: Checkpoint | None = None

    @classmethod
    def read(cls, options: Options) -> "Settings":
        if not (names := options.among(_READERS)):
            return _DEFAULTS
        given = {name: _READERS[name](options, name) for name in names}
        take = given.pop
        tol = take("tol", None)
        criteria = Criteria(
            take("gtol", tol),
            take("ftol", tol),
            take("maxiter", MAXITER),
            take("maxls", MAXLS),
            take("fatol", None),
        )
        # As in L-BFGS-B, `disp` overrides `iprint`, and 99 or more means every iteration.
        disp, iprint = take("disp", None), take("iprint", -1)
        if disp is not None:
            given.update(print_every=1 if disp else None, throttle=True, live=disp == "bar")
        elif iprint >= 0:
            given.update(print_every=1 if iprint >= 99 else int(iprint))
        return cls(criteria, **given)


_DEFAULTS = Settings()


def _x_scale(options: Options, name: str) -> Array | None:
    # "jac" asks least_squares for scales learnt on the way, as ours are by default.
    value = options.raw(name)
    return None if isinstance(value, str) and value == "jac" else options.sizes(name)


def _workers(options: Options, name: str) -> Function | int:
    workers = options.raw(name)
    if callable(workers):
        return workers  # type: ignore[no-any-return]
    if isinstance(workers, numbers.Real) and float(workers) >= -1 and workers % 1 == 0:
        return int(float(workers)) or 1
    raise ValueError(
        f"`{name}` must be a positive integer, -1 or a map-like callable, not {workers!r}."
    )


def _batch_size(options: Options, name: str) -> int:
    value = options.raw(name)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 1 <= value < math.inf and value % 1 == 0):
        raise ValueError(f"`{name}` must be a positive integer, not {value!r}.")
    return int(value)


def _switch(options: Options, name: str) -> bool:
    return read_switch(options.raw(name), name)


def _display(options: Options, name: str) -> bool | str:
    value = options.raw(name)
    if not isinstance(value, str):
        return read_switch(value, name)
    if value != "bar":
        raise ValueError(f"`{name}` must be true, false or 'bar', not {value!r}.")
    return value


class Numbered(int):
    """A true `covariance` from a caller that has removed variables, with the others' indices."""

    numbering: Indices


def _covariance(options: Options, name: str) -> int:
    wanted = _switch(options, name)
    if wanted and options.n > MOST_VARIABLES:
        raise ValueError(
            f"`{name}` is a dense matrix, for at most {MOST_VARIABLES} variables; "
            f"`x0` has {options.n}."
        )
    return given if isinstance(given := options.raw(name), Numbered) else wanted


def read_switch(value: Any, name: str) -> bool:
    if value is not None and not isinstance(value, numbers.Real | np.bool_):
        raise ValueError(f"`{name}` must be true or false, not {value!r}.")
    return value is not None and float(value) > 0


_READERS: dict[str, Callable[[Options, str], Any]] = {
    "tol": Options.raised_to,
    "gtol": Options.raised_to,
    "ftol": Options.raised_to,
    "fatol": partial(Options.number, positive=True),
    "maxiter": Options.raised_to,
    "maxfun": partial(Options.raised_to, least=1),  # a result needs one value
    "maxls": partial(Options.number, least=1),
    "maxtime": Options.number,
    "x_scale": _x_scale,
    "initial_radius": partial(Options.number, positive=True),
    "finite_diff": partial(Options.choice, choices=("2-point", "3-point", "cs")),
    "eps": Options.steps,
    "finite_diff_rel_step": Options.steps,
    "workers": _workers,
    "batch_size": _batch_size,
    "covariance": _covariance,
    "checkpoint": Options.raw,  # `resumable` has put the open checkpoint in the path's place.
    "history": _switch,
    "disp": _display,
    "iprint": partial(Options.number, least=-math.inf),
}


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into SciPy or this package."""
    frame, level = sys._getframe(), 1
    inside = ("astral_scipy.", "scipy.optimize.")
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
