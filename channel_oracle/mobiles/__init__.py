"""The mobiles, which the oracle plays: what they remember from frame to frame."""
