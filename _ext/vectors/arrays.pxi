# NumPy arrays as the kernels see them, and the storage that kernels work in. Typed
# memoryviews would make the same checks, but cost more than a small kernel does.

cdef empty(Py_ssize_t n):
    return cnp.PyArray_EMPTY(1, <cnp.npy_intp*>&n, cnp.NPY_DOUBLE, 0)


cdef zeros(Py_ssize_t n):
    return cnp.PyArray_ZEROS(1, <cnp.npy_intp*>&n, cnp.NPY_DOUBLE, 0)


cdef empty_indices(Py_ssize_t n):
    return cnp.PyArray_EMPTY(1, <cnp.npy_intp*>&n, cnp.NPY_INTP, 0)


cdef inline bint holds(object array, int kind, Py_ssize_t n) noexcept:
    """Whether this is a vector of that type, in native form, with n entries if n >= 0."""
    return (cnp.PyArray_CheckExact(array) and cnp.PyArray_NDIM(array) == 1
            and cnp.PyArray_TYPE(array) == kind and (n < 0 or cnp.PyArray_DIM(array, 0) == n)
            and cnp.PyArray_ISALIGNED(array) and cnp.PyArray_ISNOTSWAPPED(array))


cpdef bint is_vector(object array, Py_ssize_t n=-1) noexcept:
    """Whether the kernels can read this as it is."""
    return holds(array, cnp.NPY_DOUBLE, n) and cnp.PyArray_IS_C_CONTIGUOUS(array)


def packed(array, Py_ssize_t n):
    """Return a vector of n doubles as it is, or one entry of a broadcast, or else None."""
    if is_vector(array, n):
        return array
    is_broadcast = holds(array, cnp.NPY_DOUBLE, n) and cnp.PyArray_STRIDE(array, 0) == 0
    return array[:1] if is_broadcast else None


cdef const double* readable(object vector, Py_ssize_t n) except NULL:
    """Return the n entries of a contiguous vector, valid while the caller keeps it."""
    if not is_vector(vector, n):
        raise ValueError(f"expected a contiguous float64 vector of length {n}")
    return <double*>cnp.PyArray_DATA(vector)


cdef double* writable(object vector, Py_ssize_t n) except NULL:
    cdef double* first = <double*>readable(vector, n)
    if not cnp.PyArray_ISWRITEABLE(vector):
        raise ValueError("expected a writable vector")
    return first


cdef bint is_matrix(object array) noexcept:
    """Whether the kernels can write to its rows as they are."""
    return (cnp.PyArray_CheckExact(array) and cnp.PyArray_NDIM(array) == 2
            and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE and cnp.PyArray_ISCARRAY(array))


cdef double* writable_row(object matrix, Py_ssize_t row, Py_ssize_t n) except NULL:
    if not (is_matrix(matrix) and 0 <= row < cnp.PyArray_DIM(matrix, 0)
            and cnp.PyArray_DIM(matrix, 1) == n):
        raise ValueError(f"expected a writable float64 matrix with a row {row} of length {n}")
    return <double*>cnp.PyArray_DATA(matrix) + row * n


cdef Py_ssize_t* places(object indices) except NULL:
    if not (holds(indices, cnp.NPY_INTP, -1) and cnp.PyArray_IS_C_CONTIGUOUS(indices)):
        raise ValueError("expected a contiguous vector of indices")
    return <Py_ssize_t*>cnp.PyArray_DATA(indices)


cdef view_rows(owner, void* first, cnp.npy_intp count, cnp.npy_intp length, bint narrow=False):
    """Return a matrix that views rows in `owner`, laid out as `rows_in` lays them out."""
    cdef cnp.npy_intp[2] shape = [count, length]
    cdef cnp.npy_intp[2] strides = [
        padded(in_doubles(length, narrow)) * sizeof(double), entry_size(narrow)]
    rows = cnp.PyArray_New(cnp.ndarray, 2, shape, cnp.NPY_FLOAT if narrow else cnp.NPY_DOUBLE,
                           strides, first, 0, cnp.NPY_ARRAY_WRITEABLE, None)
    cnp.set_array_base(rows, owner)
    return rows


cdef inline Py_ssize_t in_doubles(Py_ssize_t length, bint narrow) noexcept nogil:
    """Return the number of doubles that a row of this length occupies."""
    return (length + 1) // 2 if narrow else length


cdef class Workspace:
    """Owner of work arrays. They are Python objects, so they are traced and freed for us."""

    def __cinit__(self):
        self.arrays = []

    cdef double* reserve(self, Py_ssize_t size) except NULL:
        cdef double* first
        if size < LONG_WORK:
            array = PyByteArray_FromStringAndSize(NULL, (size + LINE) * sizeof(double))
            first = <double*>PyByteArray_AS_STRING(array)
        else:
            array = empty(size + LINE)
            first = writable(array, size + LINE)
        self.arrays.append(array)
        return aligned(first)

    cdef double* reserve_zeros(self, Py_ssize_t size) except NULL:
        cdef double* first = self.reserve(size)
        clear(first, size)
        return first

    cdef double** reserve_rows(self, Py_ssize_t count, Py_ssize_t length) except NULL:
        """Return pointers to `count` new rows, which lie `padded(length)` apart."""
        return self.rows_in(self.reserve(count * padded(length)), count, length)

    cdef double** rows_of(self, array, Py_ssize_t count, Py_ssize_t length) except NULL:
        """Return pointers to rows in an array from `row_storage`, which a result can keep."""
        return self.rows_in(aligned(writable(array, len(array))), count, length)

    cdef double** rows_in(self, double* first, Py_ssize_t count, Py_ssize_t length) except NULL:
        cdef Py_ssize_t j, stride = padded(length)
        cdef double** rows = <double**>self.reserve(count)
        for j in range(count):
            rows[j] = first + j * stride
        return rows


cdef row_storage(Py_ssize_t count, Py_ssize_t length):
    return empty(count * padded(length) + LINE)


cdef inline double* aligned(double* first) noexcept nogil:
    """Return the start of the first whole cache line."""
    return first + (-(<size_t>first // sizeof(double))) % LINE


cdef inline Py_ssize_t padded(Py_ssize_t length) noexcept nogil:
    """Round up to an odd number of cache lines, so that rows fall in different cache sets."""
    return ((length + LINE - 1) // LINE | 1) * LINE
