# The loop over many problems, whose requests are answered together.

@cython.final
cdef class Batch:
    """The problems that are under way, each with its own Evaluator."""

    cdef Py_ssize_t n
    cdef bint complex_step
    cdef list labels, evaluators

    def __init__(self, Py_ssize_t n, bint complex_step):
        self.n, self.complex_step, self.labels, self.evaluators = n, complex_step, [], []

    def __len__(self):
        return len(self.labels)

    def add(self, Py_ssize_t label, Evaluator evaluator not None):
        self.labels.append(label)
        self.evaluators.append(evaluator)

    def ask(self):
        """The points of all requests, one a row, and the label of each row's problem."""
        cdef Evaluator evaluator
        cdef Py_ssize_t j, k, label, row = 0, rows = 0, n = self.n
        for evaluator in self.evaluators:
            rows += evaluator.calls(evaluator.request)
        points = np.empty((rows, n), complex if self.complex_step else float)
        labels = empty(rows, cnp.NPY_INTP)
        cdef double[:, :] real = points.real
        cdef Py_ssize_t* owners = places(labels)
        cdef const double* x
        cdef const double* entries
        cdef const Py_ssize_t* indices
        if self.complex_step:
            points.imag = 0
        for label, evaluator in zip(self.labels, self.evaluators):
            rows = evaluator.calls(evaluator.request)
            if type(evaluator.request) is Points:
                points[row:row + rows], labels[row:row + rows] = evaluator.request.x, label
                row += rows
                continue
            x = readable(evaluator.request.x, n)
            for k in range(row, row + rows):
                owners[k] = label
                for j in range(n):
                    real[k, j] = x[j]
            if type(evaluator.request) is AxisValues:
                request = <AxisValues>evaluator.request
                if self.complex_step:
                    points[np.arange(row, row + rows), request.indices] = request.entries
                else:
                    indices, entries = places(request.indices), readable(request.entries, rows)
                    for k in range(rows):
                        real[row + k, indices[k]] = entries[k]
            row += rows
        return points, labels

    def tell(self, values, gradients, imaginary):
        """Answer what `ask` gave. Return the labels of the problems that have now ended.

        `gradients` and `imaginary`, the latter for complex steps, may be None.
        """
        cdef const double* f = readable(values, len(values))
        cdef Evaluator evaluator
        cdef Py_ssize_t rows, row = 0
        cdef list labels = self.labels, evaluators = self.evaluators, ended = []
        self.labels, self.evaluators = [], []
        for label, evaluator in zip(labels, evaluators):
            PyErr_CheckSignals()
            rows = evaluator.calls(evaluator.request)
            if row + rows > len(values):
                raise ValueError("there are too few values")
            if type(evaluator.request) is Points:
                evaluator.answer((values[row:row + rows],
                                  None if gradients is None else gradients[row:row + rows]))
            elif type(evaluator.request) is not AxisValues:
                evaluator.answer(f[row], None if gradients is None else gradients[row])
            elif self.complex_step and evaluator.request.entries.dtype.kind == "c":
                evaluator.answer(imaginary[row:row + rows])
            else:
                evaluator.answer(values[row:row + rows])
            row += rows
            if evaluator.request is None:
                ended.append(label)
            else:
                self.labels.append(label)
                self.evaluators.append(evaluator)
        return ended
