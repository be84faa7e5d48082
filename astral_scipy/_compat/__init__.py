"""Ways in for code that never passes `method=`. Only here are SciPy's privates named."""
