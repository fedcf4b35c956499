"""Internal: the command line, the process supervisor and the compose file writer."""
