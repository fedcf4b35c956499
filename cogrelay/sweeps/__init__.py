"""Internal: plans the runs of a sweep, gives them to workers, and keeps their results."""
