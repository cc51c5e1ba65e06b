"""What a person runs at a desk: the command line, the console, campaigns and analysis."""
