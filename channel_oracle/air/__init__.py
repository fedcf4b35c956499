"""What is put on the air: checking it against the constraints, and decoding it."""
