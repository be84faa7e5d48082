"""Methods marked `type_check_only` are for compiled modules alone."""

from typing import Any, final, type_check_only

from typing_extensions import disjoint_base

from astral_scipy._kernels.arithmetic import Box
from astral_scipy._types import Array, Indices

@disjoint_base
class Request:
    x: Array
    near: Array | None
    size: int
    wants_gradients: bool
    is_complex: bool
    is_parallel: bool
    def __init__(self, x: Array, near: Array | None = None) -> None: ...
    def points(self, start: int, stop: int) -> Any: ...
    @type_check_only
    def point(self, k: int, box: Box) -> Array: ...
    @type_check_only
    def write(self, k: int, matrix: Any, row: int) -> None: ...
    @type_check_only
    def record(self, k: int, f: float, g: Array | None) -> Any: ...

@final
class Value(Request):
    @staticmethod
    @type_check_only
    def at(x: Array) -> Value: ...

@final
class Gradient(Request):
    @staticmethod
    @type_check_only
    def at(x: Array) -> Gradient: ...

@final
class Revisit(Request): ...

@final
class AxisValues(Request):
    indices: Indices
    entries: Any
    def __init__(
        self, x: Array, indices: Indices, entries: Any, near: Array | None = None
    ) -> None: ...

@final
class Points(Request):
    def __init__(self, x: Array, wants_gradients: bool) -> None: ...

@final
class Round(Request):
    sources: list[tuple[Request, int]]
    answers: list[tuple[float, Array | None]]
    def __init__(self, sources: list[tuple[Request, int]], wants_gradients: bool) -> None: ...
