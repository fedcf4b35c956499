"""Internal: a relay, which reports its G** curve and schedules phase two."""
