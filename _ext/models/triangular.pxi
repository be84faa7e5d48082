# Small upper triangular matrices, held as arrays of rows with zeros below the diagonal.

from libc.math cimport hypot


cdef void solve_upper(double** u, Py_ssize_t r, double* v) noexcept nogil:
    """Replace v by inv(U) v."""
    cdef Py_ssize_t i
    for i in range(r - 1, -1, -1):
        v[i] = (v[i] - dot(u[i] + i + 1, v + i + 1, r - i - 1)) / u[i][i]


cdef void solve_transposed(double** u, Py_ssize_t r, double* v) noexcept nogil:
    """Replace v by inv(U') v."""
    cdef Py_ssize_t i, j
    cdef double entry
    for i in range(r):
        entry = v[i] / u[i][i]
        v[i] = entry
        for j in range(i + 1, r):
            v[j] -= entry * u[i][j]


cdef struct Rotation:
    double cos, sin


cdef inline Rotation rotation(double keep, double remove) noexcept nogil:
    cdef double length = hypot(keep, remove)
    return Rotation(keep / length, remove / length) if length else Rotation(1, 0)


cdef inline void turn(Rotation g, double* a, double* b, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        a[i], b[i] = g.cos * a[i] + g.sin * b[i], g.cos * b[i] - g.sin * a[i]


cdef Rotation clear_below(double** u, Py_ssize_t columns, Py_ssize_t i) noexcept nogil:
    """Rotate rows i and i + 1 to remove the entry below the diagonal."""
    cdef Rotation g = rotation(u[i][i], u[i + 1][i])
    turn(g, u[i] + i, u[i + 1] + i, columns - i)
    u[i + 1][i] = 0
    return g


cdef void add_outer(double** u, Py_ssize_t r, double* a, const double* b) noexcept nogil:
    """Replace U by the triangular QR factor of U + a b'. This overwrites a."""
    cdef Py_ssize_t i
    cdef Rotation g
    for i in range(r - 2, -1, -1):
        g = rotation(a[i], a[i + 1])
        turn(g, a + i, a + i + 1, 1)
        turn(g, u[i] + i, u[i + 1] + i, r - i)
    for i in range(r):
        u[0][i] += a[0] * b[i]
    for i in range(r - 1):
        clear_below(u, r, i)


cdef bint border(
    double** u, Py_ssize_t r, double* column, double corner, double least
) noexcept nogil:
    """Extend the Cholesky factor U by a new column of its matrix, which is overwritten.

    Refuse if the squared pivot is at most `least` of the corner.
    """
    solve_transposed(u, r, column)
    cdef double pivot = corner - dot(column, column, r)
    if not (corner > 0 and least * corner < pivot < INFINITY):
        return False
    cdef Py_ssize_t i
    for i in range(r):
        u[i][r], u[r][i] = column[i], 0
    u[r][r] = sqrt(pivot)
    return True
