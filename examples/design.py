"""The lightest stepped cantilever whose tip sags by no more than a limit.

Every design that grg weighs meets the limit, so a run stopped early is still usable.
"""

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from astral_scipy import grg

# Five square tubes of equal length; each one's share of the sag, from the wall outwards.
compliance = np.diff(np.arange(6.0) ** 3)[::-1]
sag = NonlinearConstraint(lambda widths: np.sum(compliance / widths**3), -np.inf, 1)

result = minimize(
    lambda widths: 0.0624 * widths.sum(),
    np.full(5, 2.0),  # far too flimsy
    jac=lambda widths: np.full(5, 0.0624),
    bounds=Bounds(1, 10),
    constraints=sag,
    method=grg,
)
print(result.message)
print(f"widths {result.x.round(3)}, weight {result.fun:.5f}")
print(f"1% more sag would save {-0.01 * result.multipliers[0]:.5f}")
