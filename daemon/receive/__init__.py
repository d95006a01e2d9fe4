"""From a socket to a checked and completed frame."""
