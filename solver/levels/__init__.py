"""Received power with no phase: each source's track of levels, and what the tracks show."""
