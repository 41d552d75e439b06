"""From a scan to a global p-value. Nothing here knows a model."""
