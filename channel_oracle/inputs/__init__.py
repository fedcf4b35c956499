"""The tables that a scenario can name."""
