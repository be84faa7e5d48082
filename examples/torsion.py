"""The stress in a twisted elastic-plastic bar, with 40,000 variables, beside L-BFGS-B."""

from time import perf_counter

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize

from astral_scipy import astral

side = 200
h = 1 / (side + 1)
line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
stiffness = sparse.csr_array(sparse.kronsum(line, line))
# The bar yields where the stress function reaches the distance to its edge.
edge = h * np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1))
distance = np.minimum.outer(edge, edge).ravel()


def energy(u):
    force = stiffness @ u
    return np.sum(u * (force / 2 - 5 * h * h)), force - 5 * h * h


accuracy = {"gtol": 1e-7, "ftol": 0}  # the same test for both
runs = {
    "L-BFGS-B": ("L-BFGS-B", accuracy),
    "astral": (astral, accuracy),
    # Each node pulls only on its neighbours. Told that, astral can estimate the whole Hessian.
    "astral, hess_sparsity": (astral, accuracy | {"hess_sparsity": stiffness != 0}),
}
print(f"{'':21} {'energy':>13} {'evaluations':>12} {'seconds':>8}")
for name, (method, options) in runs.items():
    start = perf_counter()
    result = minimize(
        energy,
        np.zeros(side**2),
        jac=True,
        bounds=Bounds(-distance, distance),
        method=method,
        options=options,
    )
    print(f"{name:21} {result.fun:13.9f} {result.nfev:12} {perf_counter() - start:8.2f}")
