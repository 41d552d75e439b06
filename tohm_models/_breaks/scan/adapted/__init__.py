"""The scan of a null model that an adapter knows."""
