"""A break test's assumptions, measured and judged."""
