"""The loop of a run: its start, the monitor of its trials, and the table of its decisions."""
