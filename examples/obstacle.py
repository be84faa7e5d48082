"""A membrane stretched over a dome, solved by Newton steps with a sparse Hessian."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize

from astral_scipy import astral

side = 120
t = np.linspace(-1, 1, side + 2)[1:-1]
dome = (0.5 - 2 * np.add.outer(t**2, t**2)).ravel()
line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
stiffness = sparse.csr_array(sparse.kronsum(line, line))


def energy(u):
    force = stiffness @ u
    return u @ force / 2, force


for name, hess in [("gradients", None), ("Hessian", lambda u: stiffness)]:
    result = minimize(
        energy, np.ones(side**2), jac=True, hess=hess, bounds=Bounds(dome, np.inf), method=astral
    )
    touching = np.count_nonzero(result.active_mask)
    print(f"{name:9} energy {result.fun:.6f}, {touching} contacts, {result.nfev} evaluations")
