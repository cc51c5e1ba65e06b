"""`python -m grouser`."""

from grouser.supervisor.cli.main import main

main()
