"""Rover files, drivers, models of the machine and the ground, and the simulator."""
