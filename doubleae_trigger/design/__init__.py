"""design.toml: every setting of a project. Private."""
