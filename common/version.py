"""The versions of the package, of its saved files and of its wire protocol."""

__version__ = "0.3.0"

RESULT_FORMAT = 3
PROTOCOL = 3  # the newest; every node also speaks the earlier ones
