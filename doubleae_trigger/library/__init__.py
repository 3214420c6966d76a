"""The in-memory API, for notebooks. Its public names are those of the package's `__all__`. Private."""
