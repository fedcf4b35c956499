"""The capped weighted sum rate problem, and the methods that solve it."""
