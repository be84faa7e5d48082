"""The file behind `checkpoint`: records that are only appended. `docs/expensive.md` has the format.

Every later release must read what this one writes.
"""

import contextlib
import json
import math
import os
import re
import stat
import struct
import zlib
from collections.abc import Iterator
from io import FileIO
from typing import NamedTuple

import numpy as np

from astral_scipy._evaluation import locks
from astral_scipy._types import Array

FORMAT = 1
FIRST_LINE = b"astral-scipy journal, format %d\n" % FORMAT
ANY_FIRST_LINE = re.compile(rb"astral-scipy journal, format (\d+)\n")
MARKER = b"\x89REC"
FRAME = struct.Struct("<4sQI")  # This is the marker, then the body's length and its CRC-32.
NUMBER = np.dtype("<f8")
SEARCH_BLOCK = 2**20  # This many bytes are read at a time, in the search for a marker.


class UnusableCheckpoint(OSError, ValueError):
    """The option is a bad argument, and often a file that fails, so callers may catch either."""


class Record(NamedTuple):
    name: str
    key: str
    arrays: dict[str, Array]


class Journal:
    """An open, locked journal. Only `append` changes the file, and only after `scan`."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._end = 0  # The last whole record ends here, or this is 0 if there is no first line.
        with self._explained("cannot be opened for writing"):
            self._file = FileIO(path, "r+", opener=_open_or_create)
        try:
            self._lock()
        except BaseException:
            self._file.close()
            raise

    def _lock(self) -> None:
        if not stat.S_ISREG(os.fstat(self._file.fileno()).st_mode):
            raise self.error("is not a regular file.")
        with self._explained("cannot be locked on its file system"):
            is_ours = locks.try_to_acquire(self._file)
        if not is_ours:
            raise self.error("is in use by another run. Give each run a path of its own.")

    def close(self) -> None:
        if not self._file.closed:
            with self._file, contextlib.suppress(OSError):
                locks.release(self._file)

    def error(self, reason: str) -> UnusableCheckpoint:
        return UnusableCheckpoint(f"The `checkpoint` file {self._path!r} {reason}")

    def scan(self) -> Iterator[tuple[int, Record]]:
        """Yield each whole record with its offset, and pass over any that is torn or damaged."""
        if not self._has_first_line():
            return
        offset = self._end = len(FIRST_LINE)
        size = os.fstat(self._file.fileno()).st_size
        while offset < size:
            if (body := self._body(offset, size)) is None:
                offset = self._next_marker(offset + 1, size)
            else:
                self._end = offset + FRAME.size + len(body)
                yield offset, self._decoded(body)
                offset = self._end

    def read(self, offset: int) -> Record:
        if (body := self._body(offset, self._end)) is None:
            raise self.error("was changed by another program during the run.")
        return self._decoded(body)

    def append(self, records: list[Record]) -> None:
        """Return once the records are on disk."""
        is_new = not self._end
        data = memoryview(b"".join([FIRST_LINE * is_new, *map(_encoded, records)]))
        with self._explained("cannot be written"):
            if self._file.seek(0, os.SEEK_END) > self._end:  # A torn record is left there.
                self._file.truncate(self._end)
            self._file.seek(self._end)
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
            os.fsync(self._file.fileno())
        self._end += written
        if is_new:
            _sync_folder(self._path)

    def _has_first_line(self) -> bool:
        """Return False for a file that is empty, or that was torn within its first line."""
        start = self._bytes(0, 2 * len(FIRST_LINE))
        if start.startswith(FIRST_LINE):
            return True
        if FIRST_LINE.startswith(start):
            return False
        if other := ANY_FIRST_LINE.match(start):
            raise self.error(
                f"has format {int(other[1])}, and this release reads format {FORMAT}. "
                "Upgrade astral-scipy."
            )
        raise self.error("is not a journal of astral-scipy. Choose another path.")

    def _body(self, offset: int, size: int) -> bytes | None:
        """Return the body of the record at `offset`, if it is whole in a file of this size."""
        if offset + FRAME.size > size or len(frame := self._bytes(offset, FRAME.size)) < FRAME.size:
            return None
        marker, length, checksum = FRAME.unpack(frame)
        if marker != MARKER or not 0 < length <= size - offset - FRAME.size:
            return None
        body = self._bytes(offset + FRAME.size, length)
        return body if zlib.crc32(body) == checksum else None

    def _next_marker(self, offset: int, size: int) -> int:
        for start in range(offset, size, SEARCH_BLOCK):
            if (found := self._bytes(start, SEARCH_BLOCK + len(MARKER)).find(MARKER)) >= 0:
                return start + found
        return size

    def _bytes(self, offset: int, count: int) -> bytes:
        self._file.seek(offset)
        data = self._file.read(count)
        while len(data) < count and (more := self._file.read(count - len(data))):
            data += more
        return data

    def _decoded(self, body: bytes) -> Record:
        try:
            offset = body.index(b"\n") + 1
            head, arrays = json.loads(body[:offset]), {}
            for name, shape in head["arrays"]:
                numbers = np.frombuffer(body, NUMBER, math.prod(shape), offset)
                arrays[name] = np.empty(shape)
                arrays[name][...] = numbers.reshape(shape)
                offset += numbers.nbytes
            return Record(str(head["name"]), str(head["key"]), arrays)
        except (ValueError, TypeError, KeyError, OverflowError) as error:
            raise self.error("holds a record that is not of its format.") from error

    @contextlib.contextmanager
    def _explained(self, failure: str) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            raise self.error(f"{failure}: {getattr(error, 'strerror', None) or error}.") from error


def _encoded(record: Record) -> bytes:
    shapes = [[name, array.shape] for name, array in record.arrays.items()]
    head = json.dumps(
        {"name": record.name, "key": record.key, "arrays": shapes}, separators=(",", ":")
    )
    numbers = [np.asarray(array, NUMBER).tobytes() for array in record.arrays.values()]
    body = b"".join([head.encode(), b"\n", *numbers])
    return FRAME.pack(MARKER, len(body), zlib.crc32(body)) + body


def _open_or_create(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_CREAT, 0o666)


def _sync_folder(path: str) -> None:
    """Make a new file's name survive a power cut. Windows cannot open a folder, and needs none."""
    with contextlib.suppress(OSError):
        folder = os.open(os.path.dirname(os.path.abspath(path)), os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
