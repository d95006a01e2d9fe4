"""The kinds of evidence, one in each file. `refined` knows them only as an `Observation`."""
