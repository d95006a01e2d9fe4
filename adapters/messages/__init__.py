"""Frames and updates: their shapes, their limits and their bytes."""
