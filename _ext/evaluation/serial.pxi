# The loop that calls the user's functions at one point after another.

from cpython.exc cimport PyErr_CheckSignals


cpdef tuple split_pair(returned):
    try:
        return returned[0], returned[1]
    except (TypeError, IndexError, KeyError):
        raise ValueError("With `jac=True`, `fun` must return (value, gradient).") from None


def answer_points(Evaluator evaluator not None, Box box not None, fun, jac, tuple args not None,
                  convert):
    """Answer requests up to the next for many points, and return that; None at the run's end.

    `convert.scalar(f)` and `convert.vector(g, n)` take what is not in the usual form.
    """
    cdef Request request
    while True:
        request, g = evaluator.request, None
        if request is None or type(request) is AxisValues or type(request) is Points:
            return request
        PyErr_CheckSignals()  # a compiled objective would not notice Ctrl-C
        if type(request) is Gradient and not evaluator.combined:
            g = call(jac, box.lend(request.x), args)
            evaluator.answer(g if is_vector(g, box.n) else convert.vector(g, box.n))
            continue
        f = call(fun, box.lend(request.x), args)
        if evaluator.combined:
            f, g = split_pair(f)
            g = g if is_vector(g, box.n) else convert.vector(g, box.n)
        evaluator.answer(float(f) if isinstance(f, float) else convert.scalar(f), g)


cdef inline call(function, x, tuple args):
    return function(x, *args) if args else function(x)
