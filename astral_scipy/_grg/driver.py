"""The second phase of the GRG method: descent along feasible curves."""

import numpy as np

from astral_scipy._grg.curve import Curve
from astral_scipy._grg.direction import Cone
from astral_scipy._grg.model import Model
from astral_scipy._grg.search import Failure, Found, search
from astral_scipy._grg.surface import Site, Surface
from astral_scipy._kernels import ROUNDING, SUSPICIOUS_GAIN, Objective, Point, Tolerances
from astral_scipy._quiet import quietly
from astral_scipy._status import Criteria, Status
from astral_scipy._termination.coordinate_probe import FARTHEST
from astral_scipy._types import Array, Asking, Function

# The multipliers explain the gradient if they cancel each entry to this relative precision.
CANCELLED = 1e-10
# Otherwise the run ends when this many steps in a row gain this little of a tolerance.
QUIET_STEPS, QUIET_GAIN = 2, 1e-4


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
        self._objective, self._settings = objective, criteria
        self._gauge = Tolerances(objective.noise, point)
        self.nit = self._quiet = 0
        self._blocked = self._was_blocked = False
        self._reset_f = np.inf
        self._arrive(site, point)
        steepest = np.abs(self.multipliers.residual * surface.scale).max()
        model.reset(steepest / first_length / surface.scale**2)

    def solve(self, observe: Function) -> Asking[Status]:
        observe(self.point, 0, self.optimality)
        status = self._stationary()
        while status is None:
            if self.nit >= self._settings.maxiter:
                return Status.MAXITER
            outcome = yield from self._step()
            if isinstance(outcome, Failure):
                status = yield from self._reconsider(outcome.status)
                continue
            before = self.point
            self._move(outcome)
            observe(self.point, self.nit, self.optimality)
            status = self._stationary() or (yield from self._slowed(before, outcome))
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
        if slope >= 0 or np.all(np.abs(direction.d) <= ROUNDING * self._sizes()):
            return Failure(Status.KKT if self._settings.gtol is None else Status.FLOOR)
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
                tolerance=self._gauge.gain(self.point) + drift,
                maxls=self._settings.maxls,
            )
        )

    @quietly
    def _move(self, found: Found) -> None:
        site, point = self.site, self.point
        self._arrive(found.reached.site, found.point)
        multipliers = self.multipliers.values[: site.values.size]
        y = self.point.g - point.g - multipliers @ (self.site.jacobian - site.jacobian)
        self._model.update(self.point.x - point.x, y)
        self._was_blocked, self._blocked = self._blocked, found.reached.blocked
        self.nit += 1

    def _stationary(self) -> Status | None:
        if self._gauge.is_unbounded(self.point):
            return Status.UNBOUNDED
        if self._settings.gtol is not None:
            return Status.GTOL if self.optimality <= self._settings.gtol else None
        multipliers = self.multipliers.values[: self.site.values.size]
        terms = np.abs(self.point.g) + np.abs(multipliers) @ np.abs(self.site.jacobian)
        terms += 1e-4 * terms.max() * np.any(self.site.jacobian[multipliers != 0], axis=0)
        return (
            Status.KKT if np.all(np.abs(self.multipliers.residual) <= CANCELLED * terms) else None
        )

    def _slowed(self, before: Point, step: Found) -> Asking[Status | None]:
        gain, ftol = before.f - self.point.f, self._settings.ftol
        if not step.whole:
            return None
        if (
            ftol
            and not self._was_blocked
            and gain <= ftol * max(abs(before.f), abs(self.point.f), 1)
        ):
            return Status.FTOL
        exhaustive = self._settings.gtol is not None or ftol is not None
        least = self._objective.noise.resolution(self.point)
        small = least if exhaustive else max(least, QUIET_GAIN * self._gauge.gain(self.point))
        self._quiet = self._quiet + 1 if gain <= small else 0
        if self._quiet < (5 * QUIET_STEPS if exhaustive else QUIET_STEPS):
            return None
        return (yield from self._reconsider(Status.FLOOR if exhaustive else Status.KKT))

    def _reconsider(self, status: Status) -> Asking[Status | None]:
        """Progress has ended. Rule out a held constraint, poor differences and a bad model."""
        self._quiet, differences = 0, self._objective.differences
        if self._blocked:
            self._blocked = False
            return None
        tolerance = self._gauge.gain(self.point)
        residual, curvatures = np.abs(self.multipliers.residual), self._least_curvatures()
        with np.errstate(all="ignore"):
            explored = not np.any(residual / curvatures * residual > SUSPICIOUS_GAIN * tolerance)
        if status.code == 0 and explored and residual @ self._sizes() <= tolerance:
            return status
        if differences and not (differences.central or differences.complex_step):
            differences.central = True
            refined = yield from self._objective.point(self.point.x, self.point.f)
            if refined.finite:
                self._arrive(self.site, refined)
                return self._stationary()
        if self._reset_f - self.point.f > tolerance:
            self._reset_f, self._model.hessian = self.point.f, None
            self._model.reset(curvatures)
            return None
        return status

    def _sizes(self) -> Array:
        return np.maximum(np.abs(self.point.x), self._surface.constraints.typical)

    @quietly
    def _least_curvatures(self) -> Array:
        """A bold diagonal: each variable's least curvature, as far as the steps have shown it."""
        sizes, residual = self._sizes(), np.abs(self.multipliers.residual)
        seen = np.maximum(self._model.least_curvatures, residual / (FARTHEST * sizes))
        return np.where(seen > 0, seen, (residual @ sizes) / sizes**2)
