"""From a continuous stream of samples to frames."""
