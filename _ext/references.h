/* Whether an object that the caller holds, through a list, is held by nothing else.
 *
 * From Python 3.14 the interpreter's stack may borrow a reference, but only from a holder that
 * is counted. Without the GIL a count is kept in two parts, and cannot simply be read. */
#include <Python.h>

static inline int is_unshared(PyObject *object) {
#if PY_VERSION_HEX >= 0x030E0000
    return PyUnstable_Object_IsUniquelyReferenced(object);
#elif defined(Py_GIL_DISABLED) || defined(PYPY_VERSION)
    return 0;
#else
    return Py_REFCNT(object) == 1;
#endif
}
