"""Global p-values for bumps, breaks and non-nested models."""

__version__ = "0.1.0"
