"""A program that knows nothing of astral. Run it with `python -m astral_scipy --compare`."""

from sklearn.datasets import load_diabetes, load_wine
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.model_selection import cross_val_score

wines, patients = load_wine(return_X_y=True), load_diabetes(return_X_y=True)
kernel = kernels.ConstantKernel() * kernels.RBF() + kernels.WhiteKernel()
for model, data in [
    (LogisticRegression(max_iter=10_000), wines),
    (PoissonRegressor(alpha=0.01), patients),
    (GaussianProcessRegressor(kernel, normalize_y=True), patients),
]:
    print(f"{type(model).__name__}: {cross_val_score(model, *data, n_jobs=2).mean():.3f}")
