"""What happens when a method stops iterating: the checks, and the outcome."""
