"""What a user asks of a fitted mixture."""
