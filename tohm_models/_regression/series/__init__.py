"""Regressions whose rows follow one another in time."""
