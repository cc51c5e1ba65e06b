"""A live run on another host, reached through a rover's gateway."""

import time
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Final

import msgspec
import zmq
from zmq.utils.monitor import recv_monitor_message

from grouser.bus.codec import UNDECODABLE, Frames, encode
from grouser.bus.link.address import Address
from grouser.bus.link.client import Credentials, LinkClient
from grouser.bus.link.keys import VARIABLE, Keys, chosen_folder, default_folder
from grouser.bus.link.request_router import ABOUT, About
from grouser.bus.sockets import wait_for_any
from grouser.common.errors import BadInput
from grouser.supervisor.runs.folder import RunFolder, RunInfo

PATIENCE: Final = 5.0
ASK_PERIOD: Final = 0.25

HEARTBEAT: Final = b"supervisor/status"
"""Every line subscribes to it, so that silence means a dead link."""

_REFUSED: Final = int(zmq.EVENT_HANDSHAKE_FAILED_AUTH)
_FAILED: Final = (
    _REFUSED | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class Refused(BadInput):
    """The gateway is there, and does not allow our key."""


class RemoteRun(RunFolder):
    """It has no folder here: `path` is its address. Raises `BadInput` if it cannot be reached.

    With `keyed`, only a gateway that uses keys will do.
    """

    def __init__(self, text: str, *, keyed: bool = False) -> None:
        super().__init__(Path())
        if (address := Address.parse(text)) is None:
            raise BadInput(text, "not an address", "Write it like tcp://192.168.1.21:7400.")
        self.path, self._address = Path(str(address)), address
        self._credentials, about = self._handshake([None] * (address.loopback and not keyed))
        try:
            self._info = msgspec.json.decode(about.run, type=RunInfo)
        except msgspec.DecodeError as error:
            cause = f"its run cannot be read ({error})"
            raise BadInput(address.endpoint, cause, "It may be a newer Grouser.") from None
        self._info.sockets, self._info.latches = None, {}  # they are paths of the other host
        self.ended = False

    def info(self) -> RunInfo:
        return self._info

    def in_progress(self) -> bool:
        """Until its gateway says otherwise. A link that has gone quiet may come back."""
        return not self.ended

    def listen(self, prefixes: Iterable[bytes], publisher: str | None = None) -> "_RunClient":
        return _RunClient(self, self._address, [*prefixes, HEARTBEAT, ABOUT], self._credentials)

    def converse(self, prefixes: Iterable[bytes]) -> tuple["_RunClient", "_RunClient"]:
        client = self.listen(prefixes)
        return client, client

    def _handshake(self, ways: list[Credentials | None]) -> tuple[Credentials | None, About]:
        """Which rover is at the address is not yet known, so each one's key is tried at once."""
        address, keys = self._address, Keys(default_folder())
        with suppress(BadInput) if ways and not chosen_folder() else ExitStack():
            own = keys.pair(keys.own())
            rovers = [key for key, holder in keys.allowed().items() if holder.role == "rover"]
            ways += [Credentials(own, key) for key in rovers]
        if not ways:
            fix = "Copy rovers/NAME.key here from the fleet's keys."
            raise BadInput(keys.folder, "it holds no rover's public key", fix)
        failures: dict[int, int] = {}
        with ExitStack() as stack:
            clients = [LinkClient(address.endpoint, [ABOUT], way, watched=_FAILED) for way in ways]
            for client in clients:
                stack.enter_context(closing(client))
            deadline, ask_at = time.monotonic() + PATIENCE, 0.0
            while (now := time.monotonic()) < deadline and len(failures) < len(clients):
                if now >= ask_at:
                    ask_at = now + ASK_PERIOD
                    for client in clients:
                        client.send(ABOUT, encode({}))
                watches = [client.watch for client in clients if client.watch]
                wait_for_any([*watches, *(client.socket for client in clients)], ASK_PERIOD)
                for index, client in enumerate(clients):
                    for _, payload in client.receive(0):
                        with suppress(*UNDECODABLE):
                            return ways[index], msgspec.msgpack.decode(payload, type=About)
                    while client.watch and client.watch.poll(0):
                        event = int(recv_monitor_message(client.watch)["event"])
                        failures[index] = failures.get(index, 0) | event
        if any(events & _REFUSED for events in failures.values()):
            cause = f"it does not allow the key {keys.own().name}"
            fix = f"Copy {keys.public_file(keys.own())} into that rover's keys."
            raise Refused(address.endpoint, cause, fix)
        if len(failures) == len(ways):
            cause = f"it is not a rover whose key is in {keys.folder}"
            fix = f"Copy its rovers/NAME.key there, or set {VARIABLE} to the fleet's keys."
            raise BadInput(address.endpoint, cause, fix)
        fix = "Check the address, the network, and that the run is going."
        raise BadInput(address.endpoint, f"no gateway answered in {PATIENCE:g} s", fix)


class _RunClient(LinkClient):
    """Gives only what is on the run's bus, and notices the run's end."""

    def __init__(
        self,
        run: RemoteRun,
        address: Address,
        prefixes: list[bytes],
        credentials: Credentials | None,
    ) -> None:
        super().__init__(address.endpoint, prefixes, credentials)
        self._run = run

    def receive(self, timeout: float) -> list[Frames]:
        batch = super().receive(timeout)
        for topic, payload in batch:
            if topic == HEARTBEAT:  # of a new run or gateway, if it had ended
                self._run.ended = False
            elif topic == ABOUT:
                with suppress(*UNDECODABLE):
                    self._run.ended |= msgspec.msgpack.decode(payload, type=About).ended
        return [f for f in batch if f[0] != ABOUT and not f[0].endswith(b"/packet")]
