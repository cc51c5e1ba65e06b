"""Sensor fusion: estimates the rover's pose."""
