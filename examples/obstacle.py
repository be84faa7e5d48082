"""A membrane stretched over a dome, solved with more and more knowledge of its Hessian."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize
from scipy.sparse.linalg import LinearOperator, splu

from astral_scipy import astral

side = 120
t = np.linspace(-1, 1, side + 2)[1:-1]
dome = (0.5 - 2 * np.add.outer(t**2, t**2)).ravel()
line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
stiffness = sparse.csr_array(sparse.kronsum(line, line))


def energy(u):
    force = stiffness @ u
    return u @ force / 2, force


rough = splu(sparse.csc_array(stiffness + 0.02 * sparse.eye_array(side**2)))
knowledge = {
    "gradients": {},
    "rough inverse": {"options": {"hess_inv0": LinearOperator(stiffness.shape, rough.solve)}},
    "pattern": {"options": {"hess_sparsity": stiffness}},
    "Hessian": {"hess": lambda u: stiffness},
}
for name, given in knowledge.items():
    result = minimize(
        energy, np.ones(side**2), jac=True, bounds=Bounds(dome, np.inf), method=astral, **given
    )
    touching = np.count_nonzero(result.active_mask)
    print(f"{name:13} energy {result.fun:.6f}, {touching} contacts, {result.nfev} evaluations")
