"""The verification: before a run ends, measure whatever curvature its model leaves in doubt.

If the model as a whole is in doubt, the Hessian is measured and decides. Where that is needless or
costs too much, conjugate steps start from the unexplained gradient, or for a saddle from a random
vector, and a budget cuts them off.
"""

from astral_scipy._convergence.conjugate_steps import ConjugateSteps
from astral_scipy._convergence.doubt import Doubt
from astral_scipy._convergence.measurement import MeasuredHessian, measure_hessian
from astral_scipy._convergence.negative_curvature import (
    MOST_PRODUCTS,
    leave_saddle,
)
from astral_scipy._convergence.newton import follow_hessian
from astral_scipy._iteration.findings import Finding, Resume
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import REAL_GAIN
from astral_scipy._types import Array, Asking, Indices

# The Hessian is measured on as many variables as the run has taken steps, within these limits.
LEAST_MEASURED, MOST_MEASURED = 20, 100
# Short of that, each direction that is measured must be paid for by this many steps of the run.
STEPS_PER_DIRECTION, STEPS_PER_SUSPECT = 4, 10
MOST_DIRECTIONS, LEAST_SUSPECTS = 8, 3


class Verification:
    """`hessian` is the latest that was measured on all loose variables, or None.

    If f has just proved not to be quadratic, `refuted_step` is a step over which it was measured.
    """

    def __init__(self, state: IterationState) -> None:
        self.state = state
        self.hessian: MeasuredHessian | None = None
        self.refuted_step: Array | None = None
        self.measured_f = float("inf")

    def at_end(self) -> Asking[Finding]:
        """Verify a point at which the method can gain no more."""
        state, doubt = self.state, Doubt(self.state)
        self.refuted_step = None
        is_zero = state.tolerances.is_zero(state.point)
        # In a valley, f can pass for zero long before a small residual has been fitted.
        if is_zero and doubt.is_ill_conditioned and state.tolerances.lower_zero():
            return Resume(state.point)
        # A second measurement at about the same point would show the same.
        is_new = state.point.f < self.measured_f - REAL_GAIN * state.allowed_gain()
        # A run that could not improve on its start has earned no dear checks, and under the user's
        # own `ftol` it must cost what L-BFGS-B does.
        has_earned = (
            is_new and not (is_zero or state.start_was_solved()) and state.criteria.ftol is None
        )
        is_in_doubt = doubt.is_ill_conditioned or doubt.has_long_gradient
        is_affordable = doubt.count <= min(max(state.nit, LEAST_MEASURED), MOST_MEASURED)
        may_measure = has_earned and is_affordable
        budget = min(1 + state.nit // STEPS_PER_DIRECTION, MOST_DIRECTIONS)
        if is_in_doubt and may_measure:
            return (yield from self.measure(doubt.loose(), True))
        if is_in_doubt and has_earned:
            budget = MOST_DIRECTIONS
        steps: ConjugateSteps = ConjugateSteps(state)
        found = yield from steps.descend(budget)
        if found is not None or not is_new:
            return found
        if may_measure and (steps.is_cut_off or (doubt.has_shrunk and steps.unknown > 0)):
            return (yield from self.measure(doubt.loose(), True))
        if doubt.suspect_count and state.criteria.ftol is None:
            budget = min(max(state.nit // STEPS_PER_SUSPECT, LEAST_SUSPECTS), MOST_PRODUCTS)
            return (yield from self.check_for_saddle(doubt.suspects(), budget))
        return None

    def check_for_saddle(self, variables: Indices, budget: int) -> Asking[Finding]:
        if variables.size <= budget:
            return self.measure(variables, False)
        return leave_saddle(self.state, variables, budget)

    def measure(self, variables: Indices, is_whole: bool) -> Asking[Finding]:
        self.measured_f = self.state.point.f
        hessian = yield from measure_hessian(self.state, variables)
        if is_whole:
            self.hessian = hessian
        if hessian is not None:
            found = yield from follow_hessian(self.state, hessian, is_whole)
            if found is not None or not (is_whole and hessian.nonconvex):
                return found
            self.refuted_step = hessian.embedded(hessian.nonconvex[0])
        # f is not finite nearby, or not quadratic. A search down the gradient assumes neither.
        return (yield from ConjugateSteps(self.state).descend(1))
