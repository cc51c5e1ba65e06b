"""Reads a sensor that is on a port of its own."""
