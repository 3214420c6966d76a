"""Plays long streams through every back end, for `make soak`."""
