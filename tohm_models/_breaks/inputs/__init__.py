"""A break model's arguments, checked, and the columns that they ask for."""
