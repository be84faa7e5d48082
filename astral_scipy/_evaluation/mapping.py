"""Results from the user's `map`, in order or as soon as each is finished."""

import contextlib
import multiprocessing.pool
import queue
import sys
from collections.abc import Generator, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from typing import Any

from astral_scipy._types import Function

POLL = 0.1  # A wait ends after this many seconds, since on Windows Ctrl-C cannot interrupt it.


def dask_client(mapper: Function) -> Any:
    """Return the Dask client whose `map` this is, or None."""
    owner, client = (
        getattr(mapper, "__self__", None),
        getattr(sys.modules.get("distributed"), "Client", ()),
    )
    return owner if isinstance(owner, client) else None


def in_order(mapped: Any, count: int) -> Iterator[Any]:
    """Yield the `count` results that a `map` has returned. Dask's are futures."""
    seen = 0
    for item in mapped:
        value = item.result() if callable(getattr(item, "result", None)) else item
        if (seen := seen + 1) > count:
            break
        yield value
    if seen != count:
        raise ValueError("`workers` must return one result for each item, as `map` does.")


def as_completed(
    mapper: Function, function: Function, items: list[Any]
) -> Generator[tuple[int, Any], None, None]:
    """Yield each item's index and result.

    A `map` holds back a result, or an exception, until the earlier ones are done. So the standard
    pools are used through their other methods, and futures are watched all at once.
    """
    owner: Any = getattr(mapper, "__self__", None)
    method = getattr(mapper, "__func__", None)
    if method is multiprocessing.pool.Pool.map:
        yield from owner.imap_unordered(partial(_numbered, function), enumerate(items))
    elif method in (Executor.map, ProcessPoolExecutor.map):
        yield from completed_futures([owner.submit(function, item) for item in items])
    else:
        mapped = mapper(function, items)
        is_whole = isinstance(mapped, list) and len(mapped) == len(items)
        if is_whole and all(hasattr(item, "add_done_callback") for item in mapped):
            yield from completed_futures(mapped)
        else:
            yield from enumerate(in_order(mapped, len(items)))


def completed_futures(futures: list[Any]) -> Generator[tuple[int, Any], None, None]:
    """Yield each future's index and result. Those that are left at an exception are cancelled."""
    finished: queue.SimpleQueue[int] = queue.SimpleQueue()
    left = dict(enumerate(futures))
    try:
        for index, future in left.items():
            future.add_done_callback(lambda _, index=index: finished.put(index))
        while left:
            try:
                index = finished.get(timeout=POLL)
            except queue.Empty:
                continue
            yield index, left.pop(index).result()
    finally:
        for future in left.values():
            with contextlib.suppress(Exception):  # Its cluster may be gone.
                future.cancel()


def _numbered(function: Function, item: tuple[int, Any]) -> tuple[int, Any]:
    return item[0], function(item[1])
