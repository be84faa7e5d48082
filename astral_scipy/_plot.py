"""The plot of one or more runs' histories."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from astral_scipy._types import Array

MOST_LABELS = 20  # A longer legend would cover the plot.


def plot_convergence(
    results: OptimizeResult | Mapping[Any, OptimizeResult] | Iterable[OptimizeResult],
    ax: Any = None,
) -> Any:
    """Plot how far f was above the lowest value that any run ended with, against its calls.

    Parameters
    ----------
    results : OptimizeResult, dict or sequence
        A result of a run with ``options={"history": True}``, or its `history`, or several;
        a batch counts as several. A dictionary's keys are their labels.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure, which needs matplotlib.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from scipy.optimize import minimize, rosen
    >>> result = minimize(rosen, [-1.2, 1.0], method=astral, options={"history": True})
    >>> plot_convergence({"astral": result}, Figure().subplots()).get_yscale()
    'log'
    """
    curves = {label: _curve(result) for label, result in _labelled(results).items()}
    lowest = min((f[-1] for _, f in curves.values() if np.isfinite(f[-1:]).any()), default=0.0)
    ax = _new_axes() if ax is None else ax
    for label, (nfev, f) in curves.items():
        ax.plot(nfev, f - lowest, label=label, marker="." if len(f) < 50 else "")
    if any((np.isfinite(f) & (f > lowest)).any() for _, f in curves.values()):
        ax.set_yscale("log")
    ax.set(xlabel="calls of f", ylabel="f above the lowest value")
    ax.grid(alpha=0.3)
    if None not in curves and len(curves) <= MOST_LABELS:
        ax.legend()
    return ax


def _labelled(results: Any) -> dict[str | None, Any]:
    if isinstance(results, OptimizeResult):
        if not isinstance(results.get("history"), np.ndarray):
            return {None: results}
        results = results["history"]  # A batch has one history for each fit.
    labelled: dict[str | None, Any] = {}
    if isinstance(results, Mapping):
        labelled = {str(label): result for label, result in results.items()}
    elif isinstance(results, Iterable):
        labelled = {f"run {number}": result for number, result in enumerate(results, 1)}
    if not labelled:
        raise ValueError("`results` must be a result, or a dictionary or sequence of them.")
    return labelled


def _curve(result: Any) -> tuple[Array, Array]:
    try:
        history = result if "time" in result else result["history"]
        return np.asarray(history["nfev"]), np.asarray(history["fun"])
    except (KeyError, TypeError, IndexError):
        raise ValueError(
            "Each of `results` must be the result of one run with options={'history': True}."
        ) from None


def _new_axes() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "plot_convergence needs matplotlib: run `pip install matplotlib`."
        ) from error
    return pyplot.subplots(layout="constrained")[1]
