"""A lock on an open file, which the system releases if the process is killed."""

import errno
import os
import sys
import weakref
from io import FileIO

if sys.platform == "win32":
    import msvcrt

    # Windows forbids others to read a locked byte, so the lock is on one that few files reach.
    LOCKED_BYTE = 2**31 - 2

    def _acquire(file: FileIO) -> None:
        file.seek(LOCKED_BYTE)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)

    def release(file: FileIO) -> None:
        file.seek(LOCKED_BYTE)
        msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    _locked: weakref.WeakSet[FileIO] = weakref.WeakSet()

    def _acquire(file: FileIO) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        _locked.add(file)

    def release(file: FileIO) -> None:
        fcntl.flock(file, fcntl.LOCK_UN)

    def _close_inherited() -> None:
        """A forked worker shares the lock, and would keep it if it outlived a killed run."""
        for file in list(_locked):
            file.close()

    os.register_at_fork(after_in_child=_close_inherited)


def try_to_acquire(file: FileIO) -> bool:
    """Return False if another opening of the file, in any process, holds the lock."""
    try:
        _acquire(file)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            return False
        raise
    return True
