"""The result of one solve. Saved results name this class."""

from scipy.optimize import OptimizeResult

_COUNTS = "nfev", "njev", "nhev"
_BULKY = "covariance", "hess_inv", "history", "state"


class Result(OptimizeResult):
    """An ``OptimizeResult`` that prints as briefly as L-BFGS-B's."""

    def __repr__(self) -> str:
        shown = {name: value for name, value in self.items() if name not in _BULKY}
        if "nit" in shown:
            counts = [f"{name}: {shown.pop(name)}" for name in _COUNTS if name in shown]
            shown["nit"] = ", ".join([str(shown["nit"]), *counts])
        if bulky := [name for name in _BULKY if name in self]:
            shown["not shown"] = ", ".join(bulky)
        return repr(OptimizeResult(shown))  # type: ignore[call-arg]
