"""Helpers for every layer: errors, file readers with their limits, and small maths."""
