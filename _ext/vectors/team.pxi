# Passes over long vectors, in parts that several threads can share. The parts depend on n
# alone, and their sums are added in order, so the result does not depend on the threads.

from cpython.pythread cimport (
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
)


cdef extern from "team.h" nogil:
    long process_id()
    bint start_thread(void (*function)(void*) noexcept nogil, void* argument)

cdef enum:
    LEAST_PART = 16384  # A part with fewer variables takes less time than waking a thread.


cdef inline Py_ssize_t parts(Py_ssize_t n) noexcept nogil:
    return min(max(n // LEAST_PART, 1), <Py_ssize_t>MOST_PARTS)


cdef inline void do_parts(
    Task task, void* job, Py_ssize_t n, Py_ssize_t rank, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t index = rank, count = parts(n)
    while index < count:
        task(job, Part(index, blocks(n) * index // count, blocks(n) * (index + 1) // count))
        index += size


cdef void serve(void* argument) noexcept nogil:
    cdef Member* member = <Member*>argument
    cdef bint working = True
    while working:
        PyThread_acquire_lock(member.start, WAIT_LOCK)  # asleep, while the objective runs
        working = member.task != NULL
        if working:
            do_parts(member.task, member.job, member.n, member.rank, member.size)
        PyThread_release_lock(member.done)


@cython.final
cdef class Team:
    """Threads of one solve's own. `size` counts the caller's, and those that could be started."""

    def __init__(self, Py_ssize_t threads, Py_ssize_t n):
        cdef Member* member
        self.size, self.wanted, self.process = 1, min(threads, parts(n)), process_id()
        while self.size < self.wanted:
            member = self.members + self.size
            member.start, member.done = PyThread_allocate_lock(), PyThread_allocate_lock()
            if member.start == NULL or member.done == NULL:
                break
            PyThread_acquire_lock(member.start, WAIT_LOCK)
            PyThread_acquire_lock(member.done, WAIT_LOCK)
            if not start_thread(serve, member):
                break
            self.size += 1

    def __dealloc__(self):
        cdef Py_ssize_t rank
        if self.process != process_id():
            return
        self.run(NULL, NULL, 0)
        for rank in range(1, self.wanted):
            if self.members[rank].start != NULL:
                PyThread_free_lock(self.members[rank].start)
            if self.members[rank].done != NULL:
                PyThread_free_lock(self.members[rank].done)

    cdef void run(self, Task task, void* job, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t rank
        cdef Member* member
        for rank in range(1, self.size):
            member = self.members + rank
            member.task, member.job, member.n = task, job, n
            member.rank, member.size = rank, self.size
            PyThread_release_lock(member.start)
        if task != NULL:
            do_parts(task, job, n, 0, self.size)
        for rank in range(1, self.size):
            PyThread_acquire_lock(self.members[rank].done, WAIT_LOCK)


cdef inline void share(Team team, Task task, void* job, Py_ssize_t n) noexcept nogil:
    """Do the task for each part of n variables, with the team unless that is None."""
    if team is None or team.process != process_id():
        do_parts(task, job, n, 0, 1)
    else:
        team.run(task, job, n)
