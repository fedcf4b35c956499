"""What a scheduler sees and returns, and the core that the BS and the relays share."""
