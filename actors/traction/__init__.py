"""Traction estimation and control, and learning the soil."""
