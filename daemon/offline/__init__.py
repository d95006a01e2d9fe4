"""Work on files: invert, replay, calibrate and evaluate."""
