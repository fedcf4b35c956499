"""Internal: running a cell in one process, and reading a run's results."""
