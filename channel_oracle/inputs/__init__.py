"""The tables and arrays that a scenario can name."""
