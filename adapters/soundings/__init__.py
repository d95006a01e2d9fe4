"""Refractivity profiles from radiosonde listings and tables."""
