"""Results kept between runs, in the temporary folder."""

import json
import os
from collections.abc import Callable
from getpass import getuser
from hashlib import sha256
from pathlib import Path
from tempfile import gettempdir
from typing import Any

from .runs import digest

# The report's code is left out of the key, because no stored result depends on it.
SOURCES = [p for p in Path(__file__).parent.rglob("*.py") if p.stem not in ("__main__", "judge")]
FOLDER = Path(gettempdir()) / f"astral-fields-{getuser()}" / digest(SOURCES)


def stored(kind: str, requests: list, compute: Callable[[list], list]) -> list[Any]:
    """The answer to each request. `compute` is given only those that were never answered."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    paths = [FOLDER / sha256(json.dumps([kind, r]).encode()).hexdigest() for r in requests]
    missing = {path: r for path, r in zip(paths, requests, strict=True) if not path.exists()}
    if missing:
        for path, answer in zip(missing, compute(list(missing.values())), strict=True):
            # Renaming keeps a concurrent run from reading half a file.
            draft = path.with_suffix(f".{os.getpid()}")
            draft.write_text(json.dumps(answer))
            draft.replace(path)
    return [json.loads(path.read_text()) for path in paths]


def remembered(function: Callable, *arguments: Any) -> Any:
    return stored(function.__name__, [arguments], lambda _: [function(*arguments)])[0]
