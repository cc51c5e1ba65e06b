"""The live runner: an OS process for each actor."""
