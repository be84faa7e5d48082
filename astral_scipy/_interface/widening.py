"""The state of a large run, whose pairs are float32, as the dictionary that programs expect."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np


def _widened_first(method: Callable[..., Any]) -> Callable[..., Any]:
    def widened(self: "Widening", *args: Any) -> Any:
        for key in self:
            self[key]
        return method(self, *args)

    return widened


class Widening(dict[str, Any]):
    """Its float32 arrays become float64 when they are read. It pickles as a plain dictionary."""

    def narrow(self, key: str) -> Any:
        """Return the entry if it is still float32, and else None."""
        value = super().get(key)
        return value if getattr(value, "dtype", None) == np.float32 else None

    def __getitem__(self, key: str) -> Any:
        if (narrow := self.narrow(key)) is not None:
            self[key] = narrow.astype(float)
        return super().__getitem__(key)

    def get(self, key: str, default: Any = None, /) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def __iter__(self) -> Iterator[str]:
        """While this is overridden, `dict(state)` and `**state` go through `__getitem__`."""
        return super().__iter__()

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    items, values = _widened_first(dict.items), _widened_first(dict.values)
    pop, popitem = _widened_first(dict.pop), _widened_first(dict.popitem)
