"""`grouser check --bus`: checks that the rover is wired and set up as its file says."""
