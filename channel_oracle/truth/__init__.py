"""All that is drawn from the seed: places, fading, primary users and faults."""
