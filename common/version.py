"""The versions of the package, of its saved files and of its wire protocol."""

__version__ = "0.2.0"

RESULT_FORMAT = 2
PROTOCOL = 2  # the newest; protocol 1 is all of it but the fields that have a default
