"""The active-set generalised reduced gradient method, with a BFGS model."""
