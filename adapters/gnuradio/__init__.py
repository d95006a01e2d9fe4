"""Frames from a GNU Radio ZeroMQ sink."""
