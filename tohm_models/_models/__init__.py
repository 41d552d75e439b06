"""The statsmodels classes and their fit results."""
