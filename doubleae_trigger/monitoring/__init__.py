"""Luminosity sections, and the search for drift in them. Private."""
