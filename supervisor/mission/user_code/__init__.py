"""A user's own actors and message types, which a mission names by import path."""
