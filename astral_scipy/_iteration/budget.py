"""One budget for all safeguards: the checks, wider differences, and the methods for kinks."""

from astral_scipy._derivatives.objective import Objective

# Since the last gain that was worth its cost, safeguards may spend this share of the calls that the
# run had made by then. They may always spend LEAST_CALLS and the cost of LEAST_GRADIENTS, which is
# enough for each check to run once.
SHARE, LEAST_CALLS, LEAST_GRADIENTS = 0.2, 60, 20
# A run is costly once its safeguards have made this many times the calls of its ordinary steps,
# and cost as much as COSTLY_GRADIENTS.
COSTLY_RATIO, COSTLY_GRADIENTS = 1.5, 300


class SafeguardBudget:
    """The loop `charge`s the calls of safeguards, and a real gain `renew`s the allowance."""

    def __init__(self, objective: Objective, f: float) -> None:
        self._differences = objective.differences
        gradient_cost = 1 if self._differences is None else objective.box.n + 1
        self._least = LEAST_CALLS + LEAST_GRADIENTS * gradient_cost
        self._least_if_costly = COSTLY_GRADIENTS * gradient_cost
        self._charged = self._spent_before = self._calls_before = 0
        self._f = f

    def charge(self, calls: int) -> None:
        self._charged += calls

    def spent(self) -> int:
        """Return the calls of all safeguards in the whole run."""
        return self._charged + (self._differences.resizing_calls if self._differences else 0)

    def is_costly(self, calls: int) -> bool:
        """Whether safeguards have made most of the run's `calls`."""
        return self.spent() > max(COSTLY_RATIO * (calls - self.spent()), self._least_if_costly)

    def is_exhausted(self, f: float, calls: int, worthwhile: float) -> bool:
        """Renew the allowance if f has fallen by a `worthwhile` gain; else say if it is used up."""
        if f < self._f - worthwhile:
            self._f, self._calls_before, self._spent_before = f, calls, self.spent()
        return self.spent() - self._spent_before > max(SHARE * self._calls_before, self._least)
