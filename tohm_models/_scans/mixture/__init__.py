"""Scans of (1 - eta) null + eta alternative, for events or for a histogram."""
