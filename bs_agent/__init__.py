"""Internal: the base station, which schedules phase one."""
