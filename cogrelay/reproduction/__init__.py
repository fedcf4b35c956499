"""Internal: the paper's figures and claims, made from runs of this emulation."""
