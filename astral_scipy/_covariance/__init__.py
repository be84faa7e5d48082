"""The inverse of f's Hessian at a solution, or the reason why there is none to trust."""
