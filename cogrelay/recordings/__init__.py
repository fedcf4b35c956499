"""Internal: from spectrum recordings to measured primary users."""
