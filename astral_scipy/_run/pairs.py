"""The latest steps of a method whose own model has no pairs, kept for the verification."""

from astral_scipy._kernels.arithmetic import CompactBFGS, Secant

MOST_PAIRS = 30
CHEAP_HISTORY = 10_000  # This bounds the pairs times the variables, so a large problem keeps none.


def recent_pairs(n: int) -> CompactBFGS | None:
    memory = min(CHEAP_HISTORY // n, MOST_PAIRS)
    return CompactBFGS(n, memory, False) if memory else None


def keep(pairs: CompactBFGS | None, secant: Secant) -> None:
    if pairs is not None and not (secant.curvature > 0 and pairs.update(secant)):
        pairs.forget()
