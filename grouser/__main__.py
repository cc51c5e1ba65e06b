"""The `grouser` command, and `python -m grouser`."""

import sys


def main() -> None:
    try:
        from grouser.supervisor.cli.main import main as command_line

        command_line()
    except KeyboardInterrupt:  # before any command was ready for it
        sys.exit(130)


if __name__ == "__main__":
    main()
