"""One console page's WebSocket session. It asks for each frame, so a slow page gets fewer."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable
from typing import Annotated, Any, Final

import msgspec
from msgspec import Meta, Struct

from grouser.actors.base import Briefing
from grouser.bus.codec import UNDECODABLE
from grouser.bus.messages import Order, Teleop
from grouser.tools.console import browsing, scene
from grouser.tools.console.controls import Answer, Controls, Seat
from grouser.tools.console.live import Live
from grouser.tools.console.situation import Situation
from grouser.tools.console.source import Source

FRAME_PERIOD: Final = 0.1
DRIVING_PERIOD: Final = 0.05
"""A page that holds a rover answers each frame with its input."""


class Look(Struct, tag="look"):
    """Asks for a frame: of a recording, at `t`. With a `topic`, the topic browser is open."""

    t: float | None = None
    topic: str | None = None
    plots: Annotated[list[browsing.Plot], Meta(max_length=4)] = []


class Take(Struct, tag="take"):
    rover: str


class Leave(Struct, tag="leave"):
    pass


class Drive(Struct, tag="drive"):
    rover: str
    input: Teleop


class Give(Struct, tag="order"):
    rover: str
    order: Order


_decode = msgspec.json.Decoder(Look | Take | Leave | Drive | Give).decode


class Session:
    """`hear` never waits, so an emergency stop gets through while frames are held up."""

    def __init__(self, source: Source, controls: Controls | None) -> None:
        self._source = source
        self._controls = controls
        self._seat = Seat()
        self._look = Look()
        self._asked = asyncio.Event()
        self._sent: dict[str, dict[str, float]] = defaultdict(dict)
        self._track_counts: dict[str, int] = defaultdict(int)
        self._log_count = 0

    def hear(self, text: str) -> None:
        seat, source = self._seat, self._source
        try:
            request = _decode(text)
        except UNDECODABLE as error:
            seat.answers.append(Answer(False, f"the console cannot read that request ({error})"))
            return
        if isinstance(source, Live):
            seat.heard_at = source.now
        if isinstance(request, Look):
            self._look = request
            self._asked.set()
        elif self._controls is None:
            seat.answers.append(Answer(False, "a recording takes no orders"))
        elif isinstance(request, Leave):
            self._controls.leave(seat)
        elif request.rover not in (briefing.name for briefing in source.mission.rovers):
            seat.answers.append(Answer(False, f'there is no rover "{request.rover}"'))
        elif isinstance(request, Take):
            self._controls.take(seat, request.rover)
        elif isinstance(request, Drive):
            self._controls.drive(seat, request.rover, request.input)
        else:
            self._controls.order(seat, request.rover, request.order)

    async def speak(self, send: Callable[[str], Awaitable[None]]) -> None:
        await send(msgspec.json.encode({"scene": scene.describe(self._source)}).decode())
        while True:
            await self._asked.wait()
            self._asked.clear()
            frame = self._frame()
            await send(msgspec.json.encode(frame).decode())
            holding = any(each["holder"] in ("taking", "you") for each in frame["rovers"].values())
            await asyncio.sleep(DRIVING_PERIOD if holding else FRAME_PERIOD)

    def close(self) -> None:
        if self._controls:
            self._controls.leave(self._seat)

    def _frame(self) -> dict[str, Any]:
        source, look = self._source, self._look
        now = source.time(look.t)
        frame = {
            "now": now,
            "notice": source.notice,
            "rovers": {each.name: self._rover(each, now) for each in source.mission.rovers},
            "log": source.log.since(self._log_count),
            "answers": list(self._seat.answers),
            "plots": [browsing.points(source.history, plot, now) for plot in look.plots],
        }
        self._log_count = source.log.count
        self._seat.answers.clear()
        if look.topic is not None:
            source.browse([look.topic, *(plot.topic for plot in look.plots)])
            frame["topics"] = browsing.topics(source, now)
            frame["message"] = browsing.newest(source, look.topic, now)
        return frame

    def _rover(self, briefing: Briefing, now: float) -> dict[str, Any]:
        """A message, or a point of the track, is sent only once."""
        name, situation = briefing.name, Situation(self._source, briefing, now)
        readings = {}
        for topic, (at, age, stale, message) in situation.readings.items():
            readings[topic] = {"age": round(age, 2), "stale": stale}
            if self._sent[name].get(topic) != at:
                readings[topic]["message"] = message
        self._sent[name] = {topic: reading.at for topic, reading in situation.readings.items()}
        track = self._source.history.tracks[name]
        points, self._track_counts[name] = track.since(self._track_counts[name]), track.count
        return {
            "headline": situation.headline(),
            "holder": self._controls.holder(self._seat, name) if self._controls else "nobody",
            "readings": readings,
            "track": points,
        }
