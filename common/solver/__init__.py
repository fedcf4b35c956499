"""The capped weighted sum rate problem and its two solvers."""
