"""The event layout, its hardware words, and a reader for each file format. Private."""
