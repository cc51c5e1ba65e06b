"""Teleoperation from a terminal.

A terminal reports no key being let go, only a held one repeating. So each key press is sent once,
stamped with its own time, and nothing is ever resent: when the presses stop, the input goes stale.
"""

import math
import os
import re
import select
import sys
import termios
import time
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Final

from grouser.bus.messages import Teleop
from grouser.common.errors import BadInput
from grouser.supervisor.operator import Operator
from grouser.tools.cli.output import printable, tell

HELP: Final = """\
Hold a key to drive; let go to stop.
  w s or up, down     forwards, backwards      1 to 9  speed
  a d or left, right  turn on the spot         f       the fast limit, on or off
  q e                 forwards, curving        space   emergency stop
  z c                 backwards, curving       r       leave, and hand back to autonomy
                                               Ctrl-C  leave the rover stopped"""

MOVES: Final = {  # forwards, curving left, spinning left
    "w": (1, 0, 0), "s": (-1, 0, 0), "a": (0, 0, 1), "d": (0, 0, -1),
    "q": (1, 1, 0), "e": (1, -1, 0), "z": (-1, 1, 0), "c": (-1, -1, 0),
}  # fmt: skip
ARROWS: Final = {"a": "w", "b": "s", "c": "d", "d": "a"}

TOP_SPEED: Final = 0.5
TOP_SPIN: Final = math.radians(45)
CURVATURE: Final = 0.7
"""Asked for at speed 9, and twice the speed if fast. The rover's own limits still apply."""

POLL: Final = 0.02
STALL: Final = 0.15
"""Keys that piled up while this program was kept waiting for longer are too old to obey."""


class Keys:
    """Turns what was typed into inputs."""

    def __init__(self) -> None:
        self.level = 6
        self.fast = False

    @staticmethod
    def split(typed: bytes) -> list[str]:
        text = typed.decode(errors="ignore").lower()
        keys = re.findall(r"\x1b[\[o][0-9;]*[a-z~]|.", text, re.DOTALL)
        return [key if len(key) == 1 else ARROWS.get(key[-1], "") for key in keys]

    def press(self, key: str, rover_time: float) -> Teleop | None:
        if key == "f":
            self.fast = not self.fast
        elif key in tuple("123456789"):
            self.level = int(key)
        elif key in MOVES:
            forwards, curving, spinning = MOVES[key]
            share = self.level / 9
            return Teleop(
                speed=forwards * share * TOP_SPEED * (2 if self.fast else 1),
                curvature=curving * CURVATURE,
                spin=spinning * share * TOP_SPIN,
                fast=self.fast,
                t=rover_time,
            )
        return None


def drive(operator: Operator, rover: str) -> bool:
    """Returns whether the operator left by handing the rover back to autonomy."""
    keys = Keys()
    with _raw_terminal() as terminal, suppress(KeyboardInterrupt):
        operator.take_controls(rover)
        for line in HELP.splitlines():
            tell(line)
        looked_at, shown = time.monotonic(), ""
        while True:
            waiting = select.select([terminal], [], [], POLL)[0]
            typed = os.read(terminal, 4096) if waiting else b""
            if waiting and not typed:
                return False
            operator.listen(0)
            stalled, looked_at = time.monotonic() - looked_at > STALL, time.monotonic()
            pressed = keys.split(typed)
            if " " in pressed:  # whatever came with it, and however late
                operator.order(rover, "estop")
            elif not stalled:
                if "r" in pressed:
                    return True
                for key in pressed:
                    if teleop := keys.press(key, operator.rover_time or 0.0):
                        operator.teleop(rover, teleop)
            line = f"speed {keys.level}{' fast' * keys.fast}  {rover}: {operator.activity(rover)}"
            if line != shown:
                shown = line
                width = os.get_terminal_size(terminal).columns or 80
                fitted = printable(line)[: width - 1]
                print(f"\r\x1b[K{fitted}", end="", file=sys.stderr, flush=True)
    return False


@contextmanager
def _raw_terminal() -> Iterator[int]:
    if not sys.stdin.isatty():
        raise BadInput("teleop", "standard input is not a terminal", "Run it in one.")
    terminal = sys.stdin.fileno()
    before = termios.tcgetattr(terminal)
    tty.setcbreak(terminal)
    try:
        yield terminal
    finally:
        with suppress(termios.error, OSError):
            termios.tcsetattr(terminal, termios.TCSAFLUSH, before)
            tell("")
