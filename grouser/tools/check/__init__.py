"""`grouser check`: validates a file, and warns of what is doubtful in it."""
