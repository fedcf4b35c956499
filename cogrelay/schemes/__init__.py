"""Internal: the built-in schemes, users' plug-ins, and the centralized optimum."""
