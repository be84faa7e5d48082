"""One record for each solve, kept on disk so that any process can add to them."""

import contextlib
import json
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, TextIO, TypedDict


class Outcome(TypedDict):
    fun: float | None  # None if it is not finite, or if the solver did not return
    success: bool
    raised: bool  # then the message is the exception
    message: str
    nit: int | None
    calls: int
    gradient_calls: int  # of a separate `jac`
    seconds: float


class Record(TypedDict):
    file: str
    line: int
    process: int
    n: int
    scipy: Outcome
    ours: Outcome
    ended: Literal["lower", "level", "higher"]


def write(folder: str, record: Record) -> None:
    """Each thread has a file of its own, so no lock is needed."""
    path = Path(folder, f"{os.getpid()}-{threading.get_ident()}.jsonl")
    with contextlib.suppress(OSError), path.open("a") as file:
        file.write(json.dumps(record) + "\n")


def read(folder: str, copy: TextIO | None) -> Iterator[Record]:
    """All of them, one at a time. They also go to `copy`, as one JSON array."""
    count = 0
    for path in sorted(Path(folder).glob("*.jsonl")):
        with path.open() as file:
            for line in file:
                if line.endswith("\n"):  # else its process was killed as it wrote
                    if copy is not None:
                        copy.write((",\n" if count else "[\n") + line.rstrip())
                    count += 1
                    yield json.loads(line)
    if copy is not None:
        copy.write("\n]\n" if count else "[]\n")
