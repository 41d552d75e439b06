"""A mixture's arguments and its events or bins, checked."""
