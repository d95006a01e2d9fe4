"""A simulated receiver, ship and atmosphere."""
