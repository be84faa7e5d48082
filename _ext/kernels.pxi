# One source, built once for each instruction set. A file uses only those above it.

include "blocks.pxi"
include "box.pxi"
include "point.pxi"
include "secant.pxi"
include "lbfgs.pxi"
include "woodbury.pxi"
include "box_qp.pxi"
include "active_set.pxi"
include "interior_point.pxi"
include "path.pxi"
include "triangular.pxi"
include "reduced_hessian.pxi"
