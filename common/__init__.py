"""Internal: what the agents and the oracle both need: messages, transport, link equations and solver."""
