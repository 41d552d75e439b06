"""The null laws of a single sub-test, for `tohm_from_scan`."""

from tohm_models._inference.laws import Chi2, ChiBar2, F, Law, Normal, T

__all__ = ["Chi2", "ChiBar2", "F", "Law", "Normal", "T"]
