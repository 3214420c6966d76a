"""Measures the figures that the manual reports."""
