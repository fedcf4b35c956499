"""Internal: the only holder of truth: geometry, fading, primary users, mobiles and recording."""
