"""Attitude and position from the ship's NMEA 0183 feed."""
