"""Machines and the ground they drive on."""
