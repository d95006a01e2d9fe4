"""From an array's samples to looks: clean, upright fields, one for each transmitter and place."""
