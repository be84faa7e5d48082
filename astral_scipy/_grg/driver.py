"""The second phase of the GRG method: descent along feasible curves."""

import numpy as np

from astral_scipy._derivatives.objective import Objective
from astral_scipy._grg.constraint_check import check_constraints, stale_row
from astral_scipy._grg.curve import Curve
from astral_scipy._grg.cutting_planes import CuttingPlanes
from astral_scipy._grg.direction import Cone
from astral_scipy._grg.model import Model
from astral_scipy._grg.search import Failure, Found, search
from astral_scipy._grg.surface import Site, Surface
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._quiet import quietly
from astral_scipy._status import Criteria, Status
from astral_scipy._termination.tolerances import SHORT_GRADIENT, X_ROUNDING, Tolerances
from astral_scipy._types import Array, Asking, Function

# The multipliers explain the gradient if they cancel each entry to this relative precision.
CANCELLED = 1e-10
# Otherwise the run ends when a step gains this little of a tolerance. If the user has set a
# tolerance, it ends when this many in a row gain nothing.
QUIET_GAIN, IDLE_STEPS = 0.1, 10
SUSPICIOUS, FARTHEST = 100.0, 1e6
NEAR = 1e3  # tolerances: steps that gain less show the curvature at the end


class ReducedGradient:
    def __init__(
        self,
        objective: Objective,
        criteria: Criteria,
        surface: Surface,
        model: Model,
        site: Site,
        point: Point,
        first_length: float,
    ):
        self._surface, self._model = surface, model
        self._objective, self._criteria = objective, criteria
        self._tolerances = Tolerances(objective.noise, point)
        self.nit = self._quiet = self._creeping = 0
        self._blocked = False
        self._curvatures = np.zeros(point.x.size)  # lower bounds, from the latest steps
        self.culprit: int | None = None  # the row of a constraint that a failure is due to
        self._reset_f = np.inf
        self._arrive(site, point)
        steepest = np.abs(self.multipliers.residual * surface.scale).max()
        model.reset(steepest / first_length / surface.scale**2)

    def solve(self, observe: Function) -> Asking[Status]:
        observe(self.point, 0, self.optimality)
        self.culprit = stale_row(self._surface, self.site)
        if self.culprit is not None:
            return Status.WRONG_JACOBIAN
        status = self._stationary()
        while status is None:
            if self.nit >= self._criteria.maxiter:
                return Status.MAXITER
            outcome = yield from self._step()
            if isinstance(outcome, Failure):
                status = yield from self._reconsider(outcome.status)
                continue
            before = self.point
            self._move(outcome)
            observe(self.point, self.nit, self.optimality)
            status = self._stationary() or (yield from self._slowed(before, outcome))
        if status is Status.UNBOUNDED:
            return status
        return (yield from self._conclude(status, observe))

    def _conclude(self, status: Status, observe: Function) -> Asking[Status]:
        """Check the constraints, and turn to cutting planes if x may be on a kink."""
        wrong, kinked = check_constraints(self._surface, self.site, self._cone.active)
        if wrong:
            self.culprit = wrong[0]
            return Status.WRONG_JACOBIAN
        verified = status.code == 0 and (status is Status.FTOL or self._is_verified())
        if status is Status.GTOL or (verified and not kinked) or status is Status.BLOCKED:
            return status
        planes = CuttingPlanes(
            self._objective, self._surface, self._tolerances, self.site, self.point, kinked
        )
        while (step := (yield from planes.step())) is not None:
            if self.nit >= self._criteria.maxiter:
                return Status.MAXITER
            self._arrive(*step)
            self.nit += 1
            observe(self.point, self.nit, self.optimality)
        if kinked:
            # Every trial near an equality's kink is differenced across it, to no true plane.
            rows = self._surface.constraints
            blurred = (rows.lower == rows.upper) & rows.differenced
            holds = planes.is_stationary and not blurred[kinked].any()
            self.culprit = None if holds else kinked[0]
            return Status.KINK if holds else Status.KINKED_CONSTRAINT
        if planes.is_blocked and not planes.is_stationary:
            return Status.BLOCKED
        if (yield from planes.has_kink()):
            return Status.KINK if planes.is_stationary else Status.KINK_UNVERIFIED
        if planes.is_stationary or (status.code == 0 and self._is_explored()):
            return Status.KKT
        if status is Status.KKT:  # but f has not confirmed a descent that the gradient promises
            return Status.NO_DESCENT if self._objective.exact else Status.FLOOR
        return status

    @quietly
    def _arrive(self, site: Site, point: Point) -> None:
        self.site, self.point = site, point
        self._cone = Cone(self._surface, site, point.g)
        self.multipliers = self._cone.multipliers()
        self.optimality = float(np.abs(self.multipliers.residual).max())

    def _step(self) -> Asking[Found | Failure]:
        hessian = self._model.at(self.point.x)
        with np.errstate(all="ignore"):
            direction = self._cone.direction(hessian, may_release=not self._blocked)
            slope = float(self.point.g @ direction.d)
            curve = Curve(self._surface, self.site, direction)
        if not np.isfinite(slope):
            return Failure(Status.NO_DESCENT)
        if slope >= 0 or np.all(np.abs(direction.d) <= X_ROUNDING * self._sizes()):
            return Failure(Status.KKT if self._criteria.gtol is None else Status.FLOOR)
        # Closing the gaps that the constraints' tolerances allow changes f too.
        gaps = np.nan_to_num(np.abs(direction.targets - self.site.values))
        drift = 2 * float(np.abs(self.multipliers.values[: gaps.size]) @ gaps)
        return (
            yield from search(
                self._objective,
                curve,
                self.point,
                slope,
                resolution=self._objective.noise.resolution(self.point) + drift,
                tolerance=self._tolerances.f_tolerance(self.point) + drift,
                maxls=self._criteria.maxls,
            )
        )

    @quietly
    def _move(self, found: Found) -> None:
        site, point = self.site, self.point
        self._arrive(found.reached.site, found.point)
        multipliers = self.multipliers.values[: site.values.size]
        y = self.point.g - point.g - multipliers @ (self.site.jacobian - site.jacobian)
        s = self.point.x - point.x
        self._model.update(s, y)
        if point.f - self.point.f > NEAR * self._tolerances.f_tolerance(point):
            self._curvatures[:] = 0
        elif s @ y > 0 and self._objective.exact:
            np.fmax(self._curvatures, y * (y / (s @ y)), out=self._curvatures)
        self._blocked = found.reached.blocked
        self.nit += 1

    def _stationary(self) -> Status | None:
        if self._tolerances.is_unbounded(self.point):
            return Status.UNBOUNDED
        if self._criteria.gtol is not None:
            return Status.GTOL if self.optimality <= self._criteria.gtol else None
        multipliers = self.multipliers.values[: self.site.values.size]
        terms = np.abs(self.point.g) + np.abs(multipliers) @ np.abs(self.site.jacobian)
        terms += 1e-4 * terms.max() * np.any(self.site.jacobian[multipliers != 0], axis=0)
        return (
            Status.KKT if np.all(np.abs(self.multipliers.residual) <= CANCELLED * terms) else None
        )

    def _slowed(self, before: Point, step: Found) -> Asking[Status | None]:
        gain, ftol = before.f - self.point.f, self._criteria.ftol
        # A step to a new constraint may gain little, but each can be met only so often.
        self._creeping = (
            self._creeping + 1 if gain <= self._tolerances.f_tolerance(self.point) else 0
        )
        if self._creeping > IDLE_STEPS + self._cone.active.size:
            self._creeping, self._blocked = 0, False
            return (yield from self._reconsider(Status.KKT))
        if not step.whole:
            return None
        # A model that an early, huge gradient has stiffened makes small gains anywhere.
        allowed = (ftol or 0) * max(abs(before.f), abs(self.point.f), 1)
        if (
            ftol
            and gain <= allowed
            and self._is_short(max(allowed, self._tolerances.f_tolerance(self.point)))
        ):
            return Status.FTOL
        exhaustive = self._criteria.gtol is not None or ftol is not None
        least = self._objective.noise.resolution(self.point)
        small = (
            least
            if exhaustive
            else max(least, QUIET_GAIN * self._tolerances.f_tolerance(self.point))
        )
        self._quiet = self._quiet + 1 if gain <= small else 0
        # One gain that round-off in f hides says little, and an exact gradient can still lead.
        hidden = small == least and self._objective.exact
        if self._quiet < (IDLE_STEPS if exhaustive else 2 if hidden else 1):
            return None
        return (yield from self._reconsider(Status.FLOOR if exhaustive else Status.KKT))

    def _reconsider(self, status: Status) -> Asking[Status | None]:
        """Progress has ended. Rule out a held constraint, poor differences and a bad model."""
        self._quiet, differences = 0, self._objective.differences
        if self._blocked:
            self._blocked = False
            return None
        tolerance = self._tolerances.f_tolerance(self.point)
        if status.code == 0 and self._is_verified():
            return status
        if differences and not (differences.central or differences.complex_step):
            differences.central = True
            refined = yield from self._objective.point(self.point.x, self.point.f)
            if refined.finite:
                self._arrive(self.site, refined)
                return self._stationary()
        if self._reset_f - self.point.f > tolerance:
            self._reset_f, self._model.hessian = self.point.f, None
            self._model.reset(self._least_curvatures())
            return None
        return status

    def _is_short(self, tolerance: float) -> bool:
        """The gain that is left goes with the square of the Lagrangian's gradient."""
        least = self._tolerances.f_tolerance(self.point)
        promised = np.abs(self.multipliers.residual) @ self._sizes()
        return bool(promised <= SHORT_GRADIENT * np.sqrt(tolerance) * np.sqrt(least))

    def _is_verified(self) -> bool:
        """The Karush-Kuhn-Tucker conditions, judged without the model or any early step."""
        if not self._objective.exact:
            return self._is_short(self._tolerances.f_tolerance(self.point))
        vanished = abs(self.point.f) <= 1e-13 * min(self._tolerances.progress(self.point), 1)
        return self._is_explored() and (
            vanished or self._is_short(self._tolerances.f_tolerance(self.point))
        )

    @quietly
    def _is_explored(self) -> bool:
        """Whether the curvature that the latest steps have shown leaves no variable a gain."""
        residual = self.multipliers.residual
        gains = residual / self._least_curvatures() * residual
        return not np.any(gains > SUSPICIOUS * self._tolerances.f_tolerance(self.point))

    def _sizes(self) -> Array:
        return np.maximum(np.abs(self.point.x), self._surface.constraints.typical)

    @quietly
    def _least_curvatures(self) -> Array:
        """A bold diagonal: each variable's least curvature, as far as the steps have shown it."""
        sizes, residual = self._sizes(), np.abs(self.multipliers.residual)
        seen = np.maximum(self._curvatures, residual / (FARTHEST * sizes))
        return np.where(seen > 0, seen, (residual @ sizes) / sizes**2)
