"""A profile-likelihood interval, in which each fit starts from the last one's model."""

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.stats import chi2

from astral_scipy import astral

rng = np.random.default_rng(0)
design = np.column_stack([np.ones(300), rng.normal(size=(300, 7))])
counts = rng.poisson(np.exp(design @ np.linspace(0.6, -0.3, 8)))


def negative_log_likelihood(w):
    log_rate = design @ w
    return np.exp(log_rate).sum() - counts @ log_rate, (np.exp(log_rate) - counts) @ design


best = result = minimize(negative_log_likelihood, np.zeros(8), jac=True, method=astral)
fits = []


def excess(value):
    """Return how far the best fit with w[1] at this value is beyond the 95% level."""
    global result
    bounds = [(None, None), (value, value)] + [(None, None)] * 6
    options = {"warm_start": result, "fatol": 1e-4}
    result = minimize(
        negative_log_likelihood, result.x, jac=True, bounds=bounds, method=astral, options=options
    )
    fits.append(result.nfev)
    return result.fun - best.fun - chi2.ppf(0.95, 1) / 2


estimate = best.x[1]
interval = [brentq(excess, estimate, estimate + reach, xtol=1e-4) for reach in (-0.3, 0.3)]
print(f"w[1] = {estimate:.3f}, with a 95% interval from {interval[0]:.3f} to {interval[1]:.3f}")
print(f"The first fit took {best.nfev} calls, and {len(fits)} more took {np.mean(fits):.1f} each.")
