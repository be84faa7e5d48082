"""Large work for the user's `map`, sent to each of its workers once and not with each task."""

from collections.abc import Generator
from contextlib import closing
from typing import Any

from astral_scipy._evaluation.mapping import as_completed, completed_futures, dask_client
from astral_scipy._evaluation.workers import Job
from astral_scipy._types import Function

FIRST_COPIES = 2  # This many tasks carry the job at first, and twice as many in each further pass.

_sent: dict[str, Job] = {}  # This process's own threads find the job here, and need no copy.
_received: dict[str, Job] = {}  # A worker keeps only the latest job that it was sent.


def map_once(
    mapper: Function, work: Function, tasks: list[Any]
) -> Generator[tuple[int, Any], None, None]:
    """Yield each task's index and result, in any order.

    `map` cannot address a worker. So the job goes with the first few tasks, which the idle workers
    share out. One that still lacks it hands its tasks back, and more copies go with those.
    """
    job = Job(work)
    if tasks and (client := dask_client(mapper)) is not None:  # Dask can address every worker.
        copy = client.scatter([job], broadcast=True, hash=False)[0]
        futures = mapper(_run, [copy] * len(tasks), tasks, pure=False)
        with closing(completed_futures(futures)) as replies:
            yield from ((index, result) for index, (_, result) in replies)
        return
    _sent[job.token], copies, left = job, FIRST_COPIES, list(range(len(tasks)))
    try:
        while left:
            items = [(job.token, job if j < copies else None, tasks[i]) for j, i in enumerate(left)]
            indices, left, copies = left, [], 2 * copies
            with closing(as_completed(mapper, _run_item, items)) as replies:
                for j, (is_done, result) in replies:
                    if is_done:
                        yield indices[j], result
                    else:
                        left.append(indices[j])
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
