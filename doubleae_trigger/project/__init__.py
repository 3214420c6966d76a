"""A project folder: its stored files, its evidence, its cache and the models that it replaced. Private."""
