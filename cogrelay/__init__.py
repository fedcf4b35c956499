"""cogrelay."""
