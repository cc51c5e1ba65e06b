"""The Actor base, and a folder for each actor."""
