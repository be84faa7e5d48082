"""Directions and multipliers at a feasible point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from astral_scipy._grg.face import Face
from astral_scipy._grg.feasible_set import DEPENDENT, FeasibleSet, Linearisation
from astral_scipy._grg.nonnegative import cancelling, nonnegative_fit
from astral_scipy._grg.quadratic import QuadraticProgram
from astral_scipy._types import Array, Mask

# A constraint counts as active within this many tolerances of its limit.
ACTIVE = 10.0
# After a step that met a constraint, none is released until a step has been tried on the new face.
# That prevents zigzagging, and makes linear and quadratic programs finite. The step is needless if
# the reduced gradient is below this fraction of the gradient.
SOLVED_ON_FACE = 1e-9
# Differenced unit normals count as dependent within ROUND_OFF_MARGIN times their round-off, but
# never beyond MAX_NOISE. Without that cap, one vanishing gradient would make all the others look
# dependent.
ROUND_OFF_MARGIN, MAX_NOISE = 4.0, 1e-6


@dataclass(frozen=True)
class Direction:
    """A tangent step d, and the constraints and bounds that it keeps active.

    The masks run over the constraints and then the variables. `held` marks those that are at a
    limit and stay there, and `arriving` those that the whole step takes to a limit. `targets` has
    that limit for each such constraint, and NaN for the others. If the step is `limited`, all of it
    satisfies every linearised constraint; otherwise it respects only the active ones.
    """

    d: Array
    held: Mask
    targets: Array
    arriving: Mask
    limited: bool


@dataclass(frozen=True)
class Multipliers:
    values: Array  # These run over the constraints and then the variables.
    residual: Array  # This is the Lagrangian's gradient.


class TangentCone:
    """The directions that are feasible to first order at a point, in scaled variables.

    `g` is the gradient of f there, and `active` marks the constraints and bounds that are at a
    limit.
    """

    def __init__(self, feasible_set: FeasibleSet, linearisation: Linearisation, g: Array) -> None:
        constraints, self._scale = feasible_set.constraints, feasible_set.scale
        self._linearisation, self.g = linearisation, g
        self._constraints, self._g = constraints, g * self._scale
        slopes = linearisation.jacobian * self._scale
        lengths = np.linalg.norm(slopes, axis=1)
        self._lengths = np.where(lengths > 0, lengths, 1.0)
        self._normals = slopes / self._lengths[:, None]
        near = ACTIVE * linearisation.tolerance
        self._at_lower = np.append(
            linearisation.values <= constraints.lower + near,
            linearisation.x <= constraints.box_lower,
        )
        at_upper = np.append(
            linearisation.values >= constraints.upper - near,
            linearisation.x >= constraints.box_upper,
        )
        self.active = self._at_lower | at_upper
        self._equal = self._at_lower & at_upper
        # Each multiplier must have this sign. It is zero for an equality, where either sign will
        # do.
        self._signs = self._at_lower.astype(float) - at_upper
        errors = constraints.slope_errors(linearisation.x, linearisation.rounding, self._scale)
        worst = (errors / self._lengths)[self.active[: errors.size]].max(initial=0.0)
        self._noise = float(np.fmin(max(ROUND_OFF_MARGIN * worst, DEPENDENT), MAX_NOISE))
        self._face = self._face_of(self.active)
        self._estimates = self._face.multipliers(self._g)

    def multipliers(self) -> Multipliers:
        """Return the multipliers m, of the right signs, that bring g - J'm closest to zero."""
        values, m = self._estimates, len(self._normals)
        if not self._face.degenerate:  # A wrong sign then shows that x is no solution.
            values = np.where(values * self._signs < 0, 0.0, values)
        elif np.any(values * self._signs < 0):
            tight = self._tight
            values = self._signed_fit(self._g, self._tight_face, self.active & ~tight)
            if (implied := tight & ~self._equal).any():
                # Inequalities that act as equalities need the right signs too. They are fitted
                # again to the part of the gradient that they explain.
                part = values * tight
                explained = part[:m] @ self._normals + part[m:]
                values += self._signed_fit(explained, self._equal_face, implied) - part
        residual = self._g - values[:m] @ self._normals - values[m:]
        return Multipliers(
            np.append(values[:m] / self._lengths, values[m:] / self._scale), residual / self._scale
        )

    def direction(self, hessian: Array, may_release: bool) -> Direction:
        """Return the step to the model's minimiser within all linearised constraints.

        If round-off defeats that program, the step respects only the active constraints.
        """
        program = self.program()
        found = program.solve(hessian, self._g, -self._signs * self.active)
        if found is None:
            return self._within_cone(hessian, may_release)
        return self.along(program, found.d, found.sides)

    def program(self) -> QuadraticProgram:
        """Return the linearised constraints, in scaled variables and with unit normals."""
        constraints, linearisation = self._constraints, self._linearisation
        values, units = (
            np.append(linearisation.values, linearisation.x),
            np.append(self._lengths, self._scale),
        )
        low = (np.append(constraints.lower, constraints.box_lower) - values) / units
        high = (np.append(constraints.upper, constraints.box_upper) - values) / units
        low[self._at_lower | self._tight] = 0
        high[(self.active & ~self._at_lower) | self._tight] = 0
        return QuadraticProgram(self._normals, low, high, self._noise)

    def along(self, program: QuadraticProgram, d: Array, sides: Array) -> Direction:
        """Return the Direction that a solution of the program describes."""
        m, constraints = len(self._normals), self._constraints
        held = (sides != 0) & (np.where(sides < 0, program.low, program.high) == 0)
        at_lower = np.where(held, self._at_lower, sides < 0)[:m]
        targets = np.where(at_lower, constraints.lower, constraints.upper)
        targets[sides[:m] == 0] = np.nan
        return Direction(d * self._scale, held, targets, (sides != 0) & ~held, True)

    def _within_cone(self, hessian: Array, may_release: bool) -> Direction:
        """Minimise the model on the active face or, if constraints may be released, in the cone."""
        g, held = self._g, self.active
        may_release |= bool(
            np.linalg.norm(self._face.reduce(g)) <= SOLVED_ON_FACE * np.linalg.norm(g)
        )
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
        """Return the model's minimiser in the cone, and the constraints that it holds.

        The dual of this problem is non-negative least squares, which cannot cycle.
        """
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
        """Mark the equalities, and the inequalities that no feasible direction can leave."""
        tight, signed = self._equal.copy(), self.active & ~self._equal
        if self._face.degenerate:
            reduced = self._equal_face.reduce(self._inward_normals(signed))
            tight[signed] = cancelling(reduced, self._noise)
        return tight

    def _signed_fit(self, g: Array, face: Face, signed: Mask) -> Array:
        """Fit multipliers to g. Those of `face` may have any sign, but not those of `signed`."""
        inward = self._inward_normals(signed)
        reduced = face.reduce(inward)
        reduced = reduced * (np.linalg.norm(reduced, axis=0) > self._noise)
        weights = nonnegative_fit(reduced, face.reduce(g))
        values = face.multipliers(g - inward @ weights)
        values[signed] = weights * self._signs[signed]
        return values

    def _inward_normals(self, signed: Mask) -> Array:
        """Return the unit normals of these active inequalities, as columns that point inward."""
        m = len(self._normals)
        rows = np.vstack([self._normals[signed[:m]], np.eye(self._g.size)[signed[m:]]])
        return np.asarray(rows.T * self._signs[signed])
