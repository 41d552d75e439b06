"""The size and the place of what a search found, with intervals that allow for the search."""
