"""The console's listening socket and access control: token, Host and Origin checks."""

import ipaddress
import os
import secrets
import socket
from collections.abc import Mapping
from typing import Final, NamedTuple

from grouser.common.errors import BadInput

LOOPBACK: Final = "127.0.0.1"

HEADERS: Final = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard(NamedTuple):
    """The token is the first part of every path. A cookie would also go to other ports."""

    host: str
    port: int
    token: str

    @property
    def address(self) -> str:
        return f"http://{self._authority(self.host)}/{self.token}/"

    def refusal(self, path: str, headers: Mapping[str, str]) -> str:
        """Why a request is not served. Host is checked against DNS rebinding, and Origin against
        other pages in the operator's browser."""
        names = {self.host, "localhost"} if self.host in (LOOPBACK, "::1") else {self.host}
        host = headers.get("Host", "").lower()
        if host not in map(self._authority, names):
            return "this console does not answer to that host name"
        if headers.get("Origin", f"http://{host}") != f"http://{host}":
            return "this console does not answer other pages"
        given = path.removeprefix("/").partition("/")[0]
        if not (given.isascii() and secrets.compare_digest(given, self.token)):
            return "open the whole address that the console printed, with its token"
        return ""

    def _authority(self, host: str) -> str:
        name = f"[{host}]" if ":" in host else host
        return name if self.port == 80 else f"{name}:{self.port}"


def listen(host: str = LOOPBACK, port: int = 0) -> tuple[socket.socket, Guard]:
    """Callers wait in the socket's queue until it is served, so its address is good at once."""
    fix = "Give one IP address of this host, as browsers will call it."
    try:
        address = ipaddress.ip_address(LOOPBACK if host == "localhost" else host)
    except ValueError:
        raise BadInput("--bind", f'"{host}" is not an IP address', fix) from None
    if address.is_unspecified or address.is_multicast:
        raise BadInput("--bind", f"{host} is not an address that a browser can call", fix)
    if not 0 <= port < 2**16:
        raise BadInput("--port", f"{port} is out of range", "Give one from 1 to 65535.")
    family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
    try:
        listener = socket.create_server((str(address), port), family=family)
    except OSError as error:
        why = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        cause = f"cannot listen there ({why})"
        raise BadInput(f"{host}:{port}", cause, "Choose another --port or --bind.") from None
    return listener, Guard(str(address), listener.getsockname()[1], secrets.token_urlsafe(18))
