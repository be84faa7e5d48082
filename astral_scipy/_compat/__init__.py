"""For code that never passes `method=`. This is where SciPy's private functions are named."""
