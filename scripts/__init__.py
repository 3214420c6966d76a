"""Holds the maintainers' scripts. Run one from the checkout, as in `python -m scripts.studies.twin_study`."""
