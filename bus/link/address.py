"""Parses a network address, `HOST:PORT`."""

import ipaddress
import re
from typing import Final, NamedTuple

_FORM: Final = re.compile(
    r"(?:tcp://?)?(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9][A-Za-z0-9.-]{0,252})):([0-9]{1,5})/?"
)
EXAMPLE: Final = "Write it like 192.168.1.21:7400."


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address | None":
        found = _FORM.fullmatch(text)
        if found is None or not 0 < int(found[3]) < 2**16:
            return None
        host = found[1] or found[2]
        if (found[1] or host.replace(".", "").isdigit()) and numeric(host) is None:
            return None
        return cls("127.0.0.1" if host.lower() == "localhost" else host, int(found[3]))

    @property
    def loopback(self) -> bool:
        """A name is never taken for loopback: what it stands for can change."""
        number = numeric(self.host)
        return number is not None and number.is_loopback

    @property
    def endpoint(self) -> str:
        return f"tcp://{self}"

    def listening(self, host: str | None = None) -> "Address":
        """Where its owner binds: on `host`; or else the address itself, or for a name, on all."""
        return Address(host or (self.host if numeric(self.host) else "0.0.0.0"), self.port)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def numeric(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def stays_on_this_host(endpoint: str) -> bool:
    address = Address.parse(endpoint)
    return endpoint.startswith("ipc://") or (address is not None and address.loopback)
