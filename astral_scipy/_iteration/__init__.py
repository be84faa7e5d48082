"""What every part of a run shares: the current point, and the thresholds for changes in f."""
