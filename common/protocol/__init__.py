"""The messages between nodes, and their form on the wire."""
