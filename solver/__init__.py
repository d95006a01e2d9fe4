"""The physics and the estimators: arrays in, frozen results out."""
