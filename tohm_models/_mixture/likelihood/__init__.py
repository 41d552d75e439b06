"""A mixture's likelihood, and how it is maximized."""
