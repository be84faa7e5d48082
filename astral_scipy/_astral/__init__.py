"""Xu and Burke's active-set trust-region method."""
