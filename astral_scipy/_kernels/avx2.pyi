from astral_scipy._kernels.portable import *  # noqa: F403
