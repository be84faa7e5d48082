FORWARD_STEP: float
CENTRAL_STEP: float
WIDEST_STEP: float

def central_moves(x: float, lower: float, upper: float, step: float) -> tuple[float, float]: ...
