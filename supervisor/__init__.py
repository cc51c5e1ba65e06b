"""Loads missions, runs the actors and issues the permit to move."""
