"""The trace format: its variables, the stores that a run writes to, and the reader."""
