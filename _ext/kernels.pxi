# One source, built once for each instruction set. A file uses only those above it.

from astral_scipy._status import Status, Stop, Trigger

include "vectors/blocks.pxi"
include "vectors/arrays.pxi"
include "vectors/team.pxi"
include "vectors/box.pxi"
include "vectors/point.pxi"
include "vectors/secant.pxi"
include "vectors/path.pxi"
include "vectors/scaling.pxi"
include "vectors/interpolation.pxi"

include "models/diagonal.pxi"
include "models/lbfgs.pxi"
include "models/woodbury.pxi"
include "models/box_qp.pxi"
include "models/active_set.pxi"
include "models/interior_point.pxi"
include "models/triangular.pxi"
include "models/reduced_hessian.pxi"

include "evaluation/requests.pxi"
include "evaluation/evaluator.pxi"
include "evaluation/serial.pxi"
include "evaluation/batch.pxi"

include "derivatives/noise.pxi"
include "derivatives/differences.pxi"
include "derivatives/objective.pxi"

include "termination/tolerances.pxi"
include "termination/curvatures.pxi"
include "termination/mismatch.pxi"
include "termination/roughness.pxi"
include "termination/convergence.pxi"
include "termination/monitor.pxi"
include "termination/start.pxi"
include "termination/run.pxi"

include "astral/quasi_newton.pxi"
include "astral/radius.pxi"
include "astral/corrections.pxi"
include "astral/trust_region.pxi"
