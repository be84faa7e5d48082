"""A decay fitted at every pixel of an image. Writes pixels.png; needs Matplotlib."""

import numpy as np
from matplotlib.figure import Figure

from astral_scipy import minimize_batch

side, times = 64, np.linspace(0, 8, 40)
down, across = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
truth = np.column_stack(
    [(6 + 3 * across).ravel(), np.where(np.hypot(down, across) < 0.6, 2.5, 1 + down**2).ravel()]
)
seen = truth[:, :1] * np.exp(-times / truth[:, 1:])
seen += 0.15 * np.random.default_rng(0).normal(size=seen.shape)


def misfit(p, rows):
    brightness, lifetime = p[:, :1], p[:, 1:]
    decay = np.exp(-times / lifetime)
    residual = brightness * decay - seen[rows]
    slopes = np.stack([decay, brightness * decay * times / lifetime**2])
    return np.sum(residual**2, axis=1), 2 * np.sum(residual * slopes, axis=2).T


starts = np.column_stack([seen[:, 0], np.ones(side**2)])
result = minimize_batch(misfit, starts, jac=True, bounds=[(0, None), (0.05, None)])
print(f"{result.success.sum()} of {side**2} fits converged, in {result.nfev.mean():.1f} calls each")

figure = Figure(figsize=(9, 3.8), layout="constrained")
for panel, title, values in zip(
    figure.subplots(1, 2), ("brightness", "lifetime"), result.x.T, strict=True
):
    figure.colorbar(panel.imshow(values.reshape(side, side)))
    panel.set(title=title, xticks=[], yticks=[])
figure.savefig("pixels.png", dpi=100)
