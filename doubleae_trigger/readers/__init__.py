"""A reader for each format of events. Private."""
