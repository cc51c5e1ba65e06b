"""The types of a rover's file."""
