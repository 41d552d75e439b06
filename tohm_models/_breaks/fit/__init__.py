"""The maximum of a break model's likelihood, and what follows from it."""
