"""Non-negative deblurring, with a Fourier filter as a rough inverse Hessian.

Writes deblurring.png; needs Matplotlib.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.fft import irfft2, rfft2
from scipy.ndimage import gaussian_filter
from scipy.optimize import Bounds, minimize
from scipy.sparse.linalg import LinearOperator

from astral_scipy import astral, plot_convergence

side, rng = 128, np.random.default_rng(0)
rows, columns = np.mgrid[:side, :side]
truth = 1.0 * (np.abs(np.hypot(rows - 64, columns - 64) - 36) < 2)
truth[np.hypot(rows - 64, columns - 64) < 34] += 0.5
truth[44:84:8, 48:80] = 1.5
truth[tuple(rng.integers(side, size=(2, 40)))] = 4


def blur(image):
    return gaussian_filter(image.reshape(side, side), 2.5, mode="wrap").ravel()


data = blur(truth) + 0.003 * rng.normal(size=side**2)

# The blur is a product in Fourier space, and so is the Hessian. The damping keeps the
# inverse modest at high frequencies, where the bounds decide more than the data do.
spectrum = rfft2(blur(np.eye(1, side**2)).reshape(side, side)).real


def sharpen(v):
    return irfft2(rfft2(v.reshape(side, side)) / (spectrum**2 + 0.03)).ravel()


def misfit(x):
    residual = blur(x) - data
    return (residual @ residual + 2e-5 * x @ x) / 2, blur(residual) + 2e-5 * x


def solve(**options):
    options |= {"gtol": 1e-7, "history": True}
    return minimize(
        misfit, data, jac=True, bounds=Bounds(0, np.inf), method=astral, options=options
    )


result = solve(hess_inv0=LinearOperator((side**2,) * 2, sharpen, dtype=float))
runs = {"gradients alone": solve(), "with hess_inv0": result}
for name, run in runs.items():
    print(f"{name:15} misfit {run.fun:.6f} in {run.nfev} evaluations")

figure = Figure(figsize=(13, 3.4), layout="constrained")
*panels, plot = figure.subplots(1, 4, width_ratios=[1, 1, 1, 1.3])
for panel, (title, image) in zip(
    panels, {"truth": truth, "data": data, "restored": result.x}.items(), strict=True
):
    panel.imshow(image.reshape(side, side), cmap="gray", vmin=0, vmax=1.5)
    panel.set(title=title, xticks=[], yticks=[])
plot_convergence(runs, plot)
figure.savefig("deblurring.png", dpi=100)
