"""Internal: many runs at once: planning them, spreading them over workers, and keeping their results."""
