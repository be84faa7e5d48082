"""Whether x is a minimum: tests that cost nothing, and the measurement that confirms them."""
