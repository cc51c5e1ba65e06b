"""Writes the bus to disk."""
