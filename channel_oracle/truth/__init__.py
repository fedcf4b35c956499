"""The true state of the cell, which is drawn from the seed: positions, channels, primary users, traffic and faults."""
