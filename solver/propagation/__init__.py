"""How radio waves cross a given air and sea."""
