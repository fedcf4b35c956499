"""A run's totals and files."""
