"""Holds speed and memory to their targets, for `make bench`."""
