"""A project's events: files, the sample, their splits, held-out events, streams and peers. Private."""
