"""The simulated receiver as a program, and the demo."""
