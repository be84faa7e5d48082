"""Change one word. Here f is in units so small that L-BFGS-B stops where it starts."""

import numpy as np
from scipy.optimize import minimize, rosen, rosen_der

from astral_scipy import astral


def energy(x):
    return 1e-9 * rosen(x), 1e-9 * rosen_der(x)


for name, method in [("L-BFGS-B", "L-BFGS-B"), ("astral", astral)]:
    result = minimize(energy, [-1.2, 1.0], jac=True, bounds=[(-2, 2)] * 2, method=method)
    print(f"{name:9} success={result.success}  x={np.round(result.x, 5)}")
