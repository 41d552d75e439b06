"""A regression without a break, as the one contract that fits, scans and results are written against."""
