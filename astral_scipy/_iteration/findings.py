"""What a check can find, and so what the loop does next."""

from typing import NamedTuple, TypeAlias

from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._status import Status, Trigger


class Resume(NamedTuple):
    """The method goes on from `point`, whose gradient may have been refined.

    If `afresh` is true, it drops its model first.
    """

    point: Point
    afresh: bool = False


# A Secant is a step down, which the method takes. A Trigger is looked up in the table in its turn,
# and a Status ends the run. None means that the check has found nothing.
Finding: TypeAlias = Resume | Secant | Trigger | Status | None
