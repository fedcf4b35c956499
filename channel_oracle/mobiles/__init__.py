"""The users' state that lasts from frame to frame: their queues, delays and average rates."""
