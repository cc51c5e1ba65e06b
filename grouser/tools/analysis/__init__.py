"""Offline analysis of logs and maps, with its plots: fusion, traction and planning."""
