"""Answers to a solver's requests, from the user's functions."""
