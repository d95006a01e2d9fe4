"""Learning what is wrong with an array: from a beacon, or from passing ships."""
