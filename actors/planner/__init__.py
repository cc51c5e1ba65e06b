"""Navigation: mapping, path planning and path following."""
