"""The part of a mission that one live run launches (`--only`), with its addresses and keys."""

import errno
import hashlib
import socket
from contextlib import ExitStack
from pathlib import Path

from msgspec.structs import replace

from grouser.actors.base import Briefing
from grouser.bus.link.address import EXAMPLE, Address, numeric
from grouser.bus.link.feed_socket import FeedPlan
from grouser.bus.link.keys import Holder, Keys, chosen_folder, default_folder
from grouser.common.errors import BadInput, suggest
from grouser.supervisor.mission.loading import Mission
from grouser.supervisor.mission.wiring import GATEWAY, SIMULATOR
from grouser.supervisor.runs import runtime


class Part:
    """`only` is a rover, `sim`, or None for everything. `bind` is a host to listen on, in place of
    the one in the mission's addresses. Raises `BadInput`."""

    def __init__(self, whole: Mission, only: str | None = None, bind: str | None = None) -> None:
        self.whole, self.only, self._bind = whole, only, bind
        names = [briefing.name for briefing in whole.rovers]
        if only == SIMULATOR and not whole.placed():
            raise BadInput("--only", "no rover of this mission is simulated", suggest("", names))
        if only not in (None, SIMULATOR, *names):
            cause = f'there is no rover "{only}"'
            raise BadInput("--only", cause, suggest(only or "", [*names, SIMULATOR]))
        self.mission = replace(
            whole,
            rovers=tuple(briefing for briefing in whole.rovers if only in (None, briefing.name)),
            faults=tuple(fault for fault in whole.faults if only in (None, fault.rover)),
        )
        """What this run's supervisor looks after."""
        self.recorded = whole if only == SIMULATOR else self.mission
        """What its folder is a record of."""
        self.addresses = {n: a for n, text in whole.network.items() if (a := Address.parse(text))}
        self._hosted = [b.name for b in self.mission.rovers if GATEWAY in b.rover.actors]
        self._hosted += [SIMULATOR] * (only == SIMULATOR)
        self._require_addresses(names)
        self.keys = self._find_keys(names)
        """None if the gateways do without."""
        self.feeds = {b.name: _plan_feed(b) for b in self.mission.rovers if b.feed.names}

    def calling(self, name: str, sockets: Path) -> str:
        """The endpoint of a rover's gateway, or of the shared simulator. `sockets` is the run's."""
        if name in self.addresses:
            return self.addresses[name].endpoint
        return f"ipc://{self._shared_socket(name) if self.only else sockets / f'{name}.radio'}"

    def listening(self, name: str, sockets: Path) -> str:
        address = self._bound(name)
        return address.endpoint if address else self.calling(name, sockets)

    def can_server(self) -> tuple[str, int]:
        """Where the simulator serves CAN. Port 0 is any."""
        address = self._bound(SIMULATOR) if self.only else None
        return (address.host, address.port + 1) if address else ("127.0.0.1", 0)

    def claim(self, stack: ExitStack) -> None:
        """Makes sure that every address to be listened on is this run's to take."""
        for name in self._hosted:
            if address := self._bound(name):
                for port in range(address.port, address.port + 1 + (name == SIMULATOR)):
                    key = f"{self.whole.file}: network.{name}"
                    _occupy(Address(address.host, port), key).close()
            elif self.only:
                place = self._shared_socket(name)
                stack.enter_context(runtime.claim(place.name, f"{name} of {self.whole.name}"))
                stack.callback(place.unlink, missing_ok=True)
        with ExitStack() as held:  # so that two feeds cannot both find one port free
            for name, plan in self.feeds.items():
                if address := Address.parse(plan.endpoint):
                    key = f"{self.whole.file}: {name}'s feed.address"
                    if address in (self._bound(each) for each in self._hosted):
                        raise BadInput(key, f"a gateway listens on {address}", "Choose another.")
                    held.enter_context(_occupy(address, key))
                else:
                    stack.enter_context(runtime.claim(f"{name}.feed", f"{name}'s feed"))
                    stack.callback(_feed_socket(name).unlink, missing_ok=True)

    def _bound(self, name: str) -> Address | None:
        return self.addresses[name].listening(self._bind) if name in self.addresses else None

    def _shared_socket(self, name: str) -> Path:
        """Where the parts of one mission file find each other on one host."""
        mission = hashlib.sha256(self.whole.file.encode(errors="replace")).hexdigest()[:12]
        return runtime.runtime_folder() / f"fleet-{mission}.{name}"

    def _require_addresses(self, rovers: list[str]) -> None:
        if self._bind is not None:
            if numeric(self._bind) is None or (self.only == SIMULATOR and ":" in self._bind):
                cause = f'"{self._bind}" is not an address to listen on'
                raise BadInput("--bind", cause, "Give one of this host's, or 0.0.0.0 for all.")
            if not any(name in self.addresses for name in self._hosted):
                cause = "nothing that this run launches has an address, and so a port"
                raise BadInput("--bind", cause, f"Give it one under [network]. {EXAMPLE}")
        if self.only and any(not address.loopback for address in self.addresses.values()):
            spread = any(name in self.addresses for name in rovers)
            needed = rovers * (spread and self.only != SIMULATOR)
            needed += [SIMULATOR] * (self.only == SIMULATOR or bool(self.mission.placed()))
            for name in needed:
                if name not in self.addresses:
                    cause = f"{name} has no address, though the mission is spread over hosts"
                    raise BadInput(f"{self.whole.file}: network", cause, f"Add one. {EXAMPLE}")

    def _find_keys(self, rovers: list[str]) -> Keys | None:
        """Every key that a gateway will need is checked now, so that none starts without them."""
        known = [self.addresses[name] for name in rovers if name in self.addresses]
        known += [address for name in self._hosted if (address := self._bound(name))]
        exposed = any(not address.loopback for address in known)
        if self.only == SIMULATOR or not (exposed or (known and chosen_folder())):
            return None
        keys = _keys_of(self._hosted)
        for name in rovers:
            keys.public(Holder("rover", name))
        return keys


def _keys_of(rovers: list[str]) -> Keys:
    """This host's keys, which must be sound and hold these rovers' secrets."""
    keys = Keys(default_folder())
    keys.check()
    for name in rovers:
        keys.pair(Holder("rover", name))
    return keys


def _feed_socket(rover: str) -> Path:
    return runtime.runtime_folder() / f"{rover}.feed"


def _plan_feed(briefing: Briefing) -> FeedPlan:
    """It needs keys where a gateway at the same address would."""
    name, feed = briefing.name, briefing.feed
    if (address := Address.parse(feed.address)) is None:
        return FeedPlan(name, f"ipc://{_feed_socket(name)}", feed.names, None)
    folder = str(_keys_of([name]).folder) if chosen_folder() or not address.loopback else None
    return FeedPlan(name, address.listening().endpoint, feed.names, folder)


def _occupy(address: Address, place: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            cause, fix = "is in use", "Stop whatever has it, or choose another port."
        elif error.errno == errno.EADDRNOTAVAIL:
            cause = "is not on this host"
            fix = "Launch each part on its own host with --only, or give --bind."
        else:
            cause, fix = f"cannot be listened on ({error.strerror})", "Choose another."
        raise BadInput(place, f"{address} {cause}", fix) from None
