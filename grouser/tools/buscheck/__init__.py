"""`grouser check --bus`: is the rover wired and set up as its file says?"""
