"""A Hessian, known along some directions, and the covariance that follows from it."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from astral_scipy._types import Array, Mask

# With a unit diagonal, a smaller pivot is round-off, or leaves the inverse few digits.
SINGULAR = 1e-13
# A variable has no error bar if it takes part in a flat direction. Its share is its entry over the
# largest one. A share under the first of these, or under the relative noise, is taken for an error
# in the direction. One over the second always counts.
IGNORED_SHARE, MAX_IGNORED_SHARE = 1e-4, 0.01


class Flaw(Enum):
    SINGULAR = "the Hessian is singular, or too nearly so for how well x is known"
    INDEFINITE = "the Hessian is indefinite, so x is not a minimum"
    KINK = "f has a kink at x, or is not smooth or not finite there, or `jac` does not match it"
    NOISY = "f is too noisy for its curvature to be measured"
    NOT_CONVERGED = "the run did not converge"
    NOT_FINITE = "the Hessian is not finite"
    MAXFUN = "the fit converged, but `maxfun` left too few calls for the Hessian"
    MAXTIME = "the fit converged, but `maxtime` left too little time for the Hessian"


class Inverse(NamedTuple):
    matrix: Array  # It is NaN in the rows and columns of variables that have no error bar.
    undetermined: Mask
    flaw: Flaw | None

    @classmethod
    def unknown(cls, n: int, flaw: Flaw | None) -> "Inverse":
        return cls(np.full((n, n), np.nan), np.ones(n, dtype=bool), flaw)


class Conjugates(NamedTuple):
    """Conjugate directions, one a row, with their curvatures: the flattest come last."""

    curvatures: Array
    directions: Array
    gains: Array  # A Newton step along each d would lower f by (g'd)^2 / (2 d'Hd).
    diagonal: Array  # This is the Hessian's diagonal entry for the step that each was made from.

    @classmethod
    def of(cls, hessian: Array, slopes: Array, steps: Array) -> "Conjugates":
        """Find them from the Hessian and gradient in the basis of `steps`, by pivoted elimination.

        Eigenvectors would mix variables that have nothing to do with each other.
        """
        scale, diagonal = unit_lengths(np.diag(hessian)), np.diag(hessian).copy()
        rest, rows = scale[:, None] * hessian * scale, scale[:, None] * np.c_[steps, slopes]
        for k in range(len(rest)):
            swap = [k, k + int(np.abs(np.diag(rest)[k:]).argmax())]
            rows[swap], rest[swap] = rows[swap[::-1]], rest[swap[::-1]]
            rest[:, swap], diagonal[swap] = rest[:, swap[::-1]], diagonal[swap[::-1]]
            if abs(rest[k, k]) <= SINGULAR:
                break
            multipliers = rest[k + 1 :, k, None] / rest[k, k]
            rows[k + 1 :] -= multipliers * rows[k]
            rest[k + 1 :, k + 1 :] -= multipliers * rest[k, k + 1 :]
        curvatures = np.diag(rest)
        gains = rows[:, -1] ** 2 / (2 * np.maximum(np.abs(curvatures), SINGULAR))
        return cls(curvatures, rows[:, :-1], gains, diagonal)

    def where(self, chosen: Mask) -> "Conjugates":
        return Conjugates(*(field[chosen] for field in self))

    def inverse(self, flat: Array, units: Array, precision: float = 0.0) -> Inverse:
        """Return the sum of dd' / (d'Hd), with NaN for the variables in any `flat` direction.

        For the other variables, every generalised inverse gives the same entries. `units` holds
        moves of the variables that are comparable, and `precision` is the relative noise.
        """
        n, negative = units.size, self.curvatures < 0
        # Flat directions may be nearly parallel, and a variable may show only in their differences.
        # An orthonormal basis of their span brings those out.
        span = np.linalg.qr((flat / units).T)[0].T
        shares = np.abs(np.concatenate([flat / units, span, self.directions[negative] / units]))
        least = np.clip(precision, IGNORED_SHARE, MAX_IGNORED_SHARE) * shares.max(
            axis=1, keepdims=True
        )
        undetermined = np.asarray((shares > least).any(axis=0))
        if negative.any():
            return Inverse(np.full((n, n), np.nan), undetermined, Flaw.INDEFINITE)
        root = self.directions / np.sqrt(self.curvatures)[:, None]
        matrix = root.T @ root
        matrix[undetermined] = matrix[:, undetermined] = np.nan
        return Inverse(matrix, undetermined, Flaw.SINGULAR if len(flat) else None)


def unit_lengths(curvatures: Array) -> Array:
    """Return the factor that gives each step a curvature of 1 or -1, or 1 for a flat step."""
    return 1 / np.sqrt(np.where(curvatures != 0, np.abs(curvatures), 1.0))
