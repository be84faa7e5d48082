"""The best result so far, carried by the exception that ends a run."""

import contextlib
from collections.abc import Callable

from scipy.optimize import OptimizeResult

NOTE = (
    "The best result so far is this exception's `best_result`; at a prompt, that is "
    "`sys.last_value.best_result`."
)


def attach_best(error: BaseException, best: Callable[[], OptimizeResult]) -> None:
    """Set the exception's `best_result`. No failure here may replace the user's own exception."""
    with contextlib.suppress(Exception):
        error.best_result = best()  # type: ignore[attr-defined]
        if isinstance(error, KeyboardInterrupt) and NOTE not in getattr(error, "__notes__", ()):
            error.add_note(NOTE)
