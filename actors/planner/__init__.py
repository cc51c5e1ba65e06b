"""How the rover gets to its waypoints."""
