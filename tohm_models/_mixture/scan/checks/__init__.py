"""A mixture test's assumptions, measured and judged."""
