"""The arithmetic: passes over vectors, and the models' products and subproblems.

The sources, in `_ext/`, share one namespace so that their loops can be inlined. A file uses only
those above it. What other compiled modules may use is declared in `arithmetic.pxd`.
"""

include "vectors/blocks.pxi"
include "vectors/arrays.pxi"
include "vectors/team.pxi"
include "vectors/box.pxi"
include "vectors/point.pxi"
include "vectors/secant.pxi"
include "vectors/path.pxi"
include "vectors/interpolation.pxi"

include "models/diagonal.pxi"
include "models/memory.pxi"
include "models/lbfgs.pxi"
include "models/split.pxi"
include "models/woodbury.pxi"
include "models/box_qp.pxi"
include "models/active_set.pxi"
include "models/interior_point.pxi"
include "models/quasi_newton.pxi"
include "models/triangular.pxi"
include "models/reduced_hessian.pxi"
