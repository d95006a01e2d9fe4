"""Simulated cases with known answers, and how estimates of them are scored."""
