"""Other ships' radars: their pulses, tracks, bearings and ranges."""
