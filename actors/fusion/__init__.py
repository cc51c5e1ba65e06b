"""Where the rover is."""
