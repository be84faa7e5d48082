"""SciPy's conventions: arguments, options, the callback, printing and the result."""
