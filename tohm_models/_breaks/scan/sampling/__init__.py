"""Responses drawn from a fitted regression."""
