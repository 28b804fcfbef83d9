"""Rebuild channels of a user's own recording, and say how far to trust them."""
