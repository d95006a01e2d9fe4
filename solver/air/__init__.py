"""The air over the real sea, and what the ship's weather says of it."""
