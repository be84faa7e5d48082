"""One record for each solve, kept on disk so that any process can add to them."""

import contextlib
import json
import os
import threading
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, TextIO, TypedDict

REACHED = "reached"  # A file of this name shows that a solve was swapped or compared.
Ending = Literal["lower", "level", "higher"]


class Outcome(TypedDict):
    fun: float | None  # None if it is not finite, or if the solver did not return
    success: bool
    raised: bool  # then the message is the exception
    message: str
    nit: int | None
    calls: int
    gradient_calls: int  # of a separate `jac`
    seconds: float
    violation: float | None  # of constraints and bounds; None if it is not finite or not known


class Record(TypedDict):
    file: str
    line: int
    process: int
    n: int
    method: str  # SciPy's
    our_method: str
    scipy: Outcome
    ours: Outcome
    ended: Ending


def write(folder: str, record: Record) -> None:
    """Each thread has a file of its own, so no lock is needed."""
    path = Path(folder, f"{os.getpid()}-{threading.get_ident()}.jsonl")
    with contextlib.suppress(OSError), path.open("a") as file:
        file.write(json.dumps(record) + "\n")


def read(folder: str, copy: TextIO | None) -> Iterator[Record]:
    """Yield the records, one at a time. They also go to `copy`, as one JSON array."""
    count = 0
    for path in sorted(Path(folder).glob("*.jsonl")):
        with path.open() as file:
            for line in file:
                if line.endswith("\n"):  # If not, its process was killed as it wrote.
                    if copy is not None:
                        copy.write((",\n" if count else "[\n") + line.rstrip())
                    count += 1
                    yield json.loads(line)
    if copy is not None:
        copy.write("\n]\n" if count else "[]\n")


def count_left_alone(folder: str) -> Counter[str]:
    """`sitecustomize.py` adds a byte to METHOD.PID.count for each solve that it leaves alone."""
    counts: Counter[str] = Counter()
    for path in sorted(Path(folder).glob("*.count")):
        counts[path.name.partition(".")[0]] += path.stat().st_size
    return counts
