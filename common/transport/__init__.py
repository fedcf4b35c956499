"""ZeroMQ: the listening and dialling ends of a connection, and who may make one."""
