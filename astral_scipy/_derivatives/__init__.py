"""Noise estimates and second derivatives. Gradients by differences are compiled."""
