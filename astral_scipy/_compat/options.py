"""The options of a method other than L-BFGS-B, sorted by what becomes of them in a swap."""

from collections.abc import Collection
from typing import Any

from scipy.optimize import OptimizeWarning

from astral_scipy._interface.options import warn

DIFFERENCE_OPTIONS = "eps", "finite_diff_rel_step", "workers"


def passed_on(given: dict[str, Any], known: Collection[str]) -> dict[str, Any]:
    """Return the options for finite differences, which mean the same in every method.

    An option that is not `known` to SciPy's method gets SciPy's warning and has no effect, even
    if ours could use it.
    """
    if unknown := [name for name in given if name not in (*known, *DIFFERENCE_OPTIONS)]:
        warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning)
    return {name: given[name] for name in DIFFERENCE_OPTIONS if name in given}
