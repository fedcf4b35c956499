"""Internal: what every node shares: scenario, messages, transport, link equations and solver."""
