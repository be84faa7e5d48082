"""The verification: before a run ends, measure whatever curvature its model leaves in doubt.

If the model as a whole is in doubt, the Hessian is measured and decides. Where that is needless or
costs too much, conjugate steps start from the unexplained gradient, or for a saddle from a random
vector, and a budget cuts them off.
"""

import numpy as np

from astral_scipy._convergence.conjugate_steps import ConjugateSteps
from astral_scipy._convergence.doubt import Doubt
from astral_scipy._convergence.measurement import RESOLVED, MeasuredHessian, measure_hessian
from astral_scipy._convergence.negative_curvature import (
    MOST_PRODUCTS,
    leave_saddle,
    may_be_concave,
)
from astral_scipy._convergence.newton import follow_hessian
from astral_scipy._iteration.findings import Finding, Resume
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import FAR_GAIN, REAL_GAIN
from astral_scipy._types import Array, Asking, Indices

# The Hessian is measured on one variable for every two steps of the run, within these limits.
LEAST_MEASURED, MOST_MEASURED = 20, 100
# Short of that, each direction that is measured must be paid for by this many steps of the run.
STEPS_PER_DIRECTION, STEPS_PER_SUSPECT = 4, 10
MOST_DIRECTIONS, PLAIN_DIRECTIONS, LEAST_SUSPECTS = 8, 3, 3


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
        # In a valley, f can pass for zero long before a small residual has been fitted.
        is_zero = state.tolerances.is_zero(state.point)
        if is_zero and doubt.is_ill_conditioned and state.tolerances.lower_zero():
            return Resume(state.point)

        # A measurement close to the last one would show the same. The user's own `ftol` must cost
        # what it does in L-BFGS-B.
        may_measure = state.point.f < self.measured_f - REAL_GAIN * state.allowed_gain()
        may_measure &= state.criteria.ftol is None or state.criteria.fatol is not None
        # Nothing lies below a minimum of zero, and a solved start has earned no costly check.
        may_doubt_model = may_measure and not (is_zero or state.start_was_solved())
        is_in_doubt = may_doubt_model and (doubt.is_ill_conditioned or doubt.has_long_gradient)
        is_affordable = doubt.count <= min(max(state.nit // 2, LEAST_MEASURED), MOST_MEASURED)

        if not (is_in_doubt and is_affordable):
            steps: ConjugateSteps = ConjugateSteps(state)
            budget = MOST_DIRECTIONS if is_in_doubt else 1 + state.nit // STEPS_PER_DIRECTION
            # A penalty makes few distinct curvatures, but only in the variables as they are given.
            found = (
                (yield from steps.descend(PLAIN_DIRECTIONS, state.objective.box))
                if is_in_doubt
                else None
            )
            if found := found or (yield from steps.descend(min(budget, MOST_DIRECTIONS))):
                return found
            is_incomplete = steps.is_cut_off or (doubt.has_shrunk and steps.unknown > 0)
            is_in_doubt = may_doubt_model and is_incomplete and doubt.count <= LEAST_MEASURED
        if is_in_doubt and is_affordable:
            return (yield from self.measure(doubt.loose(), True))
        if may_measure and doubt.suspect_count:
            return (yield from self.check_suspects(doubt.suspects()))
        return None

    def at_solved_start(self) -> Asking[Finding]:
        """Another solver may have left a variable at a saddle at zero, as with a variance.

        Without a gradient, the test of the start has seen the curvature in each variable already.
        """
        state = self.state
        if not state.objective.has_gradient or state.point.x.all():
            return None
        suspects = Doubt(state).suspects()
        suspects = suspects[state.point.x[suspects] == 0]
        return (yield from self.check_suspects(suspects)) if suspects.size else None

    def check_suspects(self, suspects: Indices) -> Asking[Finding]:
        if not (yield from may_be_concave(self.state, suspects)):
            return None
        budget = min(max(self.state.nit // STEPS_PER_SUSPECT, LEAST_SUSPECTS), MOST_PRODUCTS)
        return (yield from self.check_for_saddle(suspects, budget))

    def conjugate_basis(self, variables: Indices) -> Array | None:
        """Return steps of curvature 1, if these variables have a positive definite Hessian here."""
        hessian = self.hessian
        if hessian is None or not np.array_equal(hessian.variables, variables):
            return None
        is_here = self.measured_f - self.state.point.f <= FAR_GAIN * self.state.least_gain()
        if not (is_here and hessian.curvatures.min() > RESOLVED):
            return None
        return np.asarray(hessian.directions / np.sqrt(hessian.curvatures)[:, None])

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
