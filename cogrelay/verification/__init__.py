"""Internal: checks on a finished run: its constraints, and its share of the centralized optimum."""
