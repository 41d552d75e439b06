"""Scans that other software made."""
