from typing import final

from astral_scipy._iteration.state import IterationState
from astral_scipy._types import Indices

MAX_CONDITION: float
MAX_GRADIENT: float
MAX_NOISY_GRADIENT: float
RECENT: int

@final
class Doubt:
    count: int
    suspect_count: int
    is_ill_conditioned: bool
    has_long_gradient: bool
    has_shrunk: bool
    def __init__(self, state: IterationState) -> None: ...
    def loose(self) -> Indices: ...
    def suspects(self) -> Indices: ...
