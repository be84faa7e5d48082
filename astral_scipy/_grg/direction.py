"""Directions and multipliers at a feasible point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from astral_scipy._grg.face import Face
from astral_scipy._grg.nonnegative import cancelling, nonnegative_fit
from astral_scipy._grg.quadratic import QuadraticProgram
from astral_scipy._grg.surface import DEPENDENT, Site, Surface
from astral_scipy._types import Array, Mask

ACTIVE = 10.0  # tolerances within which a constraint counts as active
# After a step that met a constraint, none is released until the new face has been tried.
# That prevents zigzagging, and makes linear and quadratic programs finite. A face counts
# as tried if its reduced gradient is this small a part of the gradient.
EXHAUSTED = 1e-9
# Differenced unit normals are dependent within a few times their estimated round-off. The
# cap keeps one vanishing gradient, which is all round-off, from blurring the others.
NOISE_MARGIN, MOST_NOISE = 4.0, 1e-6


@dataclass(frozen=True)
class Direction:
    """A tangent step, and the constraints and bounds that it keeps active."""

    d: Array
    held: Mask  # over the constraints, then the variables
    targets: Array  # each constraint's value if it is held or arrives, and NaN if not
    arriving: Mask  # those, and the variables, that the whole step takes to a limit
    limited: bool  # whether the whole step keeps to every linearised constraint


@dataclass(frozen=True)
class Multipliers:
    values: Array  # over the constraints, then the variables
    residual: Array  # the Lagrangian's gradient


class Cone:
    """The directions that are feasible to first order at a site, in scaled variables."""

    def __init__(self, surface: Surface, site: Site, g: Array) -> None:
        constraints, self._scale = surface.constraints, surface.scale
        self._site, self.g = site, g
        self._constraints, self._g = constraints, g * self._scale
        slopes = site.jacobian * self._scale
        lengths = np.linalg.norm(slopes, axis=1)
        self._lengths = np.where(lengths > 0, lengths, 1.0)
        self._normals = slopes / self._lengths[:, None]
        near = ACTIVE * site.tolerance
        self._at_lower = np.append(
            site.values <= constraints.lower + near, site.x <= constraints.box_lower
        )
        at_upper = np.append(
            site.values >= constraints.upper - near, site.x >= constraints.box_upper
        )
        self.active = self._at_lower | at_upper
        self._equal = self._at_lower & at_upper
        # The sign that a multiplier must have; zero if either will do.
        self._signs = self._at_lower.astype(float) - at_upper
        errors = constraints.slope_errors(site.x, site.rounding, self._scale)
        worst = (errors / self._lengths)[self.active[: errors.size]].max(initial=0.0)
        self._noise = float(np.fmin(max(NOISE_MARGIN * worst, DEPENDENT), MOST_NOISE))
        self._face = self._face_of(self.active)
        self._estimates = self._face.multipliers(self._g)

    def multipliers(self) -> Multipliers:
        """Those of the right signs that come closest to explaining the gradient."""
        values, m = self._estimates, len(self._normals)
        if not self._face.degenerate:  # a wrong sign then shows that x is no solution
            values = np.where(values * self._signs < 0, 0.0, values)
        elif np.any(values * self._signs < 0):
            tight = self._tight
            values = self._signed_fit(self._g, self._tight_face, self.active & ~tight)
            if (implied := tight & ~self._equal).any():
                # Give these their signs too, from the part of the gradient that they can explain.
                part = values * tight
                explained = part[:m] @ self._normals + part[m:]
                values += self._signed_fit(explained, self._equal_face, implied) - part
        residual = self._g - values[:m] @ self._normals - values[m:]
        return Multipliers(
            np.append(values[:m] / self._lengths, values[m:] / self._scale), residual / self._scale
        )

    def direction(self, hessian: Array, may_release: bool) -> Direction:
        """The model's minimiser within all linearised constraints, if that can be found."""
        program = self.program()
        found = program.solve(hessian, self._g, -self._signs * self.active)
        if found is None:
            return self._within_cone(hessian, may_release)
        return self.along(program, found.d, found.sides)

    def program(self) -> QuadraticProgram:
        """The linearised constraints, in scaled variables and with unit normals."""
        constraints, site = self._constraints, self._site
        values, units = np.append(site.values, site.x), np.append(self._lengths, self._scale)
        low = (np.append(constraints.lower, constraints.box_lower) - values) / units
        high = (np.append(constraints.upper, constraints.box_upper) - values) / units
        low[self._at_lower | self._tight] = 0
        high[(self.active & ~self._at_lower) | self._tight] = 0
        return QuadraticProgram(self._normals, low, high, self._noise)

    def along(self, program: QuadraticProgram, d: Array, sides: Array) -> Direction:
        """The direction that a solution of the program describes."""
        m, constraints = len(self._normals), self._constraints
        held = (sides != 0) & (np.where(sides < 0, program.low, program.high) == 0)
        at_lower = np.where(held, self._at_lower, sides < 0)[:m]
        targets = np.where(at_lower, constraints.lower, constraints.upper)
        targets[sides[:m] == 0] = np.nan
        return Direction(d * self._scale, held, targets, (sides != 0) & ~held, True)

    def _within_cone(self, hessian: Array, may_release: bool) -> Direction:
        """Its minimiser on the active face or, with releases, in the whole cone."""
        g, held = self._g, self.active
        may_release |= bool(np.linalg.norm(self._face.reduce(g)) <= EXHAUSTED * np.linalg.norm(g))
        if may_release and np.any(self._estimates * self._signs < 0):
            d, held = self._release(hessian)
        else:
            d = self._face.newton_step(hessian, g)
        m = len(self._normals)
        limits = np.where(self._at_lower[:m], self._constraints.lower, self._constraints.upper)
        return Direction(
            d * self._scale, held, np.where(held[:m], limits, np.nan), np.zeros_like(held), False
        )

    def _release(self, hessian: Array) -> tuple[Array, Mask]:
        """The dual of the cone problem is non-negative least squares, which cannot cycle."""
        equalities, signed = self._tight_face, self.active & ~self._tight
        factor = equalities.factor(hessian)
        if not factor.size:
            return np.zeros_like(self._g), self.active
        inward = self._inward_normals(signed)
        columns = linalg.solve_triangular(factor, equalities.reduce(inward), lower=True)
        target = linalg.solve_triangular(factor, equalities.reduce(self._g), lower=True)
        weights = nonnegative_fit(columns, target)
        d = equalities.expand(linalg.solve_triangular(factor.T, columns @ weights - target))
        held = self._tight.copy()
        held[signed] = (weights > 0) | (d @ inward <= DEPENDENT * np.linalg.norm(d))
        face = self._face_of(held)
        return face.expand(face.reduce(d)), held

    def _face_of(self, held: Mask) -> Face:
        return Face(self._normals, held, self._noise)

    @cached_property
    def _equal_face(self) -> Face:
        return self._face_of(self._equal)

    @cached_property
    def _tight_face(self) -> Face:
        same = np.array_equal(self._tight, self._equal)
        return self._equal_face if same else self._face_of(self._tight)

    @cached_property
    def _tight(self) -> Mask:
        """The equalities, and the inequalities that no feasible direction can leave."""
        tight, signed = self._equal.copy(), self.active & ~self._equal
        if self._face.degenerate:
            reduced = self._equal_face.reduce(self._inward_normals(signed))
            tight[signed] = cancelling(reduced, self._noise)
        return tight

    def _signed_fit(self, g: Array, face: Face, signed: Mask) -> Array:
        """Multipliers for g: of any sign on what `face` holds, of the right sign on `signed`."""
        inward = self._inward_normals(signed)
        reduced = face.reduce(inward)
        reduced = reduced * (np.linalg.norm(reduced, axis=0) > self._noise)
        weights = nonnegative_fit(reduced, face.reduce(g))
        values = face.multipliers(g - inward @ weights)
        values[signed] = weights * self._signs[signed]
        return values

    def _inward_normals(self, signed: Mask) -> Array:
        """The unit normals of these active inequalities, as columns."""
        m = len(self._normals)
        rows = np.vstack([self._normals[signed[:m]], np.eye(self._g.size)[signed[m:]]])
        return np.asarray(rows.T * self._signs[signed])
