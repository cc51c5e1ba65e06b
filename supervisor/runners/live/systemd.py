"""Tells systemd how the run is going, by the protocol of sd_notify(3). Without it, does nothing."""

import os
import socket
from contextlib import suppress
from typing import Final

from grouser.bus.clock import Every
from grouser.supervisor.core.supervisor import Supervisor

PINGS_A_TIMEOUT: Final = 4
"""sd_watchdog_enabled(3) asks for two, which would leave no room for one that is lost."""


class ServiceManager:
    """It never blocks, and a message that cannot be sent is tried again."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._told: set[str] = set()
        self._pings: Every | None = None
        timeout, pid = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID")
        if timeout.isdecimal() and int(timeout) and pid in (None, str(os.getpid())):
            self._pings = Every(int(timeout) / 1e6 / PINGS_A_TIMEOUT)

    def report(self, now: float, supervisor: Supervisor) -> None:
        """Call it from the working loop, so that a ping proves that permits are being decided.

        It is ready once each actor has started or failed to: a rover on hold must stay reachable.
        """
        if not self._address:
            return
        rovers = "; ".join(f"{rover.name}: {rover.activity}" for rover in supervisor.status.rovers)
        state = {f"STATUS={' '.join(rovers.split())}"}
        if supervisor.ending:
            state.add("STOPPING=1")
        elif all(w.state == "running" or w.last_failure for w in supervisor.monitors.values()):
            state.add("READY=1")
        news = sorted(state - self._told)
        if self._pings and self._pings.due(now):
            news.append("WATCHDOG=1")
        if news:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
                line.sendto("\n".join(news).encode(), socket.MSG_DONTWAIT, self._address)
                self._told = state
