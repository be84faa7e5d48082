"""Large work for the user's `map`, sent to each of its workers once and not with each task."""

from collections.abc import Iterator
from typing import Any

from astral_scipy._evaluation.workers import Job, results
from astral_scipy._types import Function

FIRST_COPIES = 2

_sent: dict[str, Job] = {}  # by this process, whose own threads need no copy
_received: dict[str, Job] = {}  # the latest alone


def map_once(mapper: Function, work: Function, tasks: list[Any]) -> Iterator[Any]:
    """The results in any order.

    `map` cannot address a worker. So the job goes with the first few tasks, which the idle workers
    share out. One that still lacks it hands its tasks back, and more copies go with those.
    """
    job, client = Job(work), getattr(mapper, "__self__", None)
    if client is not None and hasattr(client, "scatter"):  # Dask can address them all
        copy = client.scatter([job], broadcast=True, hash=False)[0]
        futures = mapper(_run, [copy] * len(tasks), tasks, pure=False)
        yield from (result for _, result in results(futures, len(tasks)))
        return
    _sent[job.token], copies = job, FIRST_COPIES
    try:
        while tasks:
            items = [(job.token, job if j < copies else None, task) for j, task in enumerate(tasks)]
            tasks, copies = [], 2 * copies
            for item, (is_done, result) in zip(
                items, results(mapper(_run_item, items), len(items)), strict=True
            ):
                if is_done:
                    yield result
                else:
                    tasks.append(item[2])
    finally:
        del _sent[job.token]


def _run_item(item: tuple[str, Job | None, Any]) -> tuple[bool, Any]:
    token, job, task = item
    if job is not None and token not in _sent:
        _received.clear()
        _received[token] = job
    return _run(job or _sent.get(token) or _received.get(token), task)


def _run(job: Job | None, task: Any) -> tuple[bool, Any]:
    return (False, None) if job is None else (True, job(task))
