"""Scans of a regression that gains columns which depend on theta."""
