"""Offers a bus to viewers on this computer: PlotJuggler by ZeroMQ, and Foxglove by its WebSocket.

Both only read. Neither has the fleet's keys, so both ports are on loopback.
"""

from typing import Any, Final

from grouser.bus.codec import stamp
from grouser.bus.schema import schema_of
from grouser.bus.traffic import as_json, unpack
from grouser.common.errors import BadInput

MAX_CHANNELS: Final = 2000


class FoxgloveServer:
    """Messages become JSON, as in an export. `run` is the run's description, if it is known."""

    def __init__(self, port: int, run: str) -> None:
        try:
            import foxglove
        except ImportError:
            fix = "Install it with: pip install foxglove-sdk."
            raise BadInput("--foxglove", "Foxglove's SDK is not installed", fix) from None
        self._sdk: Any = foxglove
        self._run = run
        self._channels: dict[bytes, Any] = {}
        try:
            self._server = foxglove.start_server(name="Grouser", host="127.0.0.1", port=port)
        except RuntimeError as error:
            raise BadInput("--foxglove", f"{port}: {error}", "Choose another port.") from None
        self.endpoint = f"ws://127.0.0.1:{self._server.port}"

    def send(self, topic: bytes, payload: bytes) -> None:
        if topic not in self._channels and len(self._channels) < MAX_CHANNELS:
            name = topic.decode(errors="replace")
            title, text = schema_of(name, self._run)
            schema = self._sdk.Schema(name=title, encoding="jsonschema", data=text)
            self._channels[topic] = self._sdk.Channel(name, schema=schema, message_encoding="json")
        channel = self._channels.get(topic)
        if channel and channel.has_sinks() and (stamped := stamp(payload)):
            channel.log(as_json(unpack(payload)), log_time=min(round(stamped.t * 1e9), 2**63))

    def close(self) -> None:
        self._server.stop()
