"""DNS lookups on a background thread.

ZeroMQ would look them up on the one thread that carries all of a process's messages, and at every
reconnection. A rover that is switched off would then hold up the emergency stop of the others.
"""

import socket
from contextlib import suppress
from threading import Thread

from grouser.bus.link.address import Address, numeric

_numbers: dict[str, str] = {}
_lookups: dict[str, Thread] = {}


def look_up(endpoint: str) -> None:
    """Begins to find what its host's name stands for now, if it has a name."""
    if (address := _named(endpoint)) is None:
        return
    if (host := address.host) not in _lookups or not _lookups[host].is_alive():
        _lookups[host] = Thread(target=_ask, args=(host,), daemon=True)
        _lookups[host].start()


def dialable(endpoint: str) -> str | None:
    """With its host as a number: the last that was found. None until there is one."""
    if (address := _named(endpoint)) is None:
        return endpoint
    number = _numbers.get(address.host)
    return Address(number, address.port).endpoint if number else None


def _named(endpoint: str) -> Address | None:
    address = Address.parse(endpoint)
    return address if address and not numeric(address.host) else None


def _ask(host: str) -> None:
    with suppress(OSError, UnicodeError):
        _numbers[host] = socket.gethostbyname(host)
