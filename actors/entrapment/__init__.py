"""Entrapment detection: the wheels turn, and the rover does not move."""
