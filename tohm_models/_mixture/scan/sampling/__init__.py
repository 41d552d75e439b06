"""Spectra drawn from a fitted mixture."""
