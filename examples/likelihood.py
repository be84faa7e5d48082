"""Fit a Weibull law to censored lifetimes, with no gradient, and give the standard errors."""

import numpy as np
from scipy.optimize import minimize

from astral_scipy import astral

lifetimes = 40_000 * np.random.default_rng(0).weibull(1.7, 2000)  # hours
failed, hours = lifetimes < 50_000, np.minimum(lifetimes, 50_000)


def negative_log_likelihood(parameters):
    shape, scale = parameters
    with np.errstate(all="ignore"):  # not finite on the bounds, which astral steps back from
        hazard = (hours / scale) ** shape
        return hazard.sum() - np.log(shape * hazard / hours)[failed].sum()


result = minimize(
    negative_log_likelihood,
    [1.0, hours.mean()],
    bounds=[(0, None), (0, None)],
    method=astral,
    options={"covariance": True},
)
errors = np.sqrt(np.diag(result.covariance))
print(result.message)
print(f"shape {result.x[0]:.3f} +/- {errors[0]:.3f} (true 1.7)")
print(f"scale {result.x[1]:.0f} +/- {errors[1]:.0f} hours (true 40000)")
