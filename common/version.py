"""The versions of the package, of its saved files and of its wire protocol."""

__version__ = "0.1.0"

RESULT_FORMAT = 2
PROTOCOL = 1
