"""Decides whether a core may be handed off, and shows why.

`measuring` runs the tools and counts the events, and stores what it finds as records. `gates` judges those records, and
`reporting` draws the plots and writes the review page.
"""
