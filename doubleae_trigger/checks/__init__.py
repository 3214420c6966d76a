"""Runs the tools and measurements whose records the gates judge. Private."""
