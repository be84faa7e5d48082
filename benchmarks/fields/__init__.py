"""Forty families of ordinary problems, written without sight of the solver.

Run `python -m benchmarks.fields --help`. To trace one run:

    from benchmarks.fields.cases import load
    result = scipy.optimize.minimize(**load("tobit", 0, "default"), method=astral)
"""
