"""The user's tools: the command line, the console, campaigns and analysis."""
