"""The `grouser` command, and `python -m grouser`."""

import sys

CRASHED = 70


def main() -> None:
    try:
        from grouser.tools.cli.main import main as command_line

        command_line()
    except KeyboardInterrupt:  # before any command was ready for it
        sys.exit(130)
    except Exception as error:  # Python's own 1 would pass for a goal not met
        sys.excepthook(type(error), error, error.__traceback__)
        sys.exit(CRASHED)


if __name__ == "__main__":
    main()
