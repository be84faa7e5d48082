"""Non-negative deblurring, with a Fourier filter as a rough inverse Hessian.

Writes deblurring.png; needs Matplotlib.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.fft import irfft2, rfft2
from scipy.ndimage import gaussian_filter
from scipy.optimize import Bounds, minimize
from scipy.sparse.linalg import LinearOperator

from astral_scipy import astral

side, rng = 128, np.random.default_rng(0)
rows, columns = np.mgrid[:side, :side]
truth = 1.0 * (np.abs(np.hypot(rows - 64, columns - 64) - 36) < 2)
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


def solve(method, **options):
    values = []

    def misfit(x):
        residual = blur(x) - data
        values.append((residual @ residual + 2e-5 * x @ x) / 2)
        return values[-1], blur(residual) + 2e-5 * x

    options |= {"gtol": 1e-7, "ftol": 0}
    result = minimize(
        misfit, data, jac=True, bounds=Bounds(0, np.inf), method=method, options=options
    )
    return result, np.minimum.accumulate(values)


runs = {
    "L-BFGS-B": solve("L-BFGS-B"),
    "astral": solve(astral),
    "hess_inv0": solve(astral, hess_inv0=LinearOperator((side**2,) * 2, sharpen, dtype=float)),
}
restored, best = runs["astral"][0].x, min(result.fun for result, _ in runs.values())

figure = Figure(figsize=(13, 3.4), layout="constrained")
*panels, plot = figure.subplots(1, 4, width_ratios=[1, 1, 1, 1.3])
for panel, (title, image) in zip(
    panels, {"truth": truth, "data": data, "astral": restored}.items(), strict=True
):
    panel.imshow(image.reshape(side, side), cmap="gray", vmin=0, vmax=1.5)
    panel.set(title=title, xticks=[], yticks=[])
for name, (result, values) in runs.items():
    plot.semilogy(values[values > best] - best, label=name)
    print(f"{name:9} misfit {result.fun:.6f} in {result.nfev} evaluations")
plot.set(xlabel="evaluations", ylabel="misfit above the minimum", ylim=(1e-8, None))
plot.legend()
figure.savefig("deblurring.png", dpi=100)
