"""Quantile regression, whose objective has a kink for each observation."""

import numpy as np
from scipy.optimize import minimize

from astral_scipy import astral

rng = np.random.default_rng(0)
income = rng.uniform(1, 10, 400)
spending = 1 + 0.5 * income + 0.15 * income * rng.normal(size=400)
design = np.column_stack([np.ones(400), income])


def pinball(line, level):
    residual = spending - design @ line
    weights = level - (residual < 0)
    return weights @ residual, -weights @ design


for level in (0.1, 0.5, 0.9):
    result = minimize(pinball, np.zeros(2), (level,), jac=True, method=astral)
    below = np.mean(spending < design @ result.x)
    print(f"quantile {level}: {result.x[0]:.2f} + {result.x[1]:.2f} income, above {below:.0%}")
print(result.message)
