"""`%load_ext astral_scipy` and `%unload_ext astral_scipy`."""

from contextlib import ExitStack

from astral_scipy._compat.replace import replace_lbfgsb

_swap = ExitStack()


def load_ipython_extension(ipython: object) -> None:
    """Send this kernel's L-BFGS-B calls to `astral`."""
    _swap.enter_context(replace_lbfgsb())


def unload_ipython_extension(ipython: object) -> None:
    """Restore SciPy's solver."""
    _swap.close()
