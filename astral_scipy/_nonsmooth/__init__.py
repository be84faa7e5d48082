"""The methods that a run changes to once it has found a kink."""
