"""Gives one console page at a time control of a rover, and forwards its input and orders."""

import asyncio
import secrets
from collections import deque
from dataclasses import dataclass, field
from typing import Final, Literal, NamedTuple

from grouser.bus.messages import Order, Teleop
from grouser.common.errors import BadInput
from grouser.supervisor.core.permit import TURN_KEPT
from grouser.supervisor.operator import NoAnswer
from grouser.tools.console.history import decode
from grouser.tools.console.live import Live

HOLD_LAPSES: Final = 5.0
"""Seconds without a word from a page, after which another may take its rover."""

MAX_PENDING: Final = 32
"""Orders that await an answer. The emergency stop is never turned away."""

DONE: Final = {
    "estop": "emergency stop latched",
    "reset": "emergency stop reset",
    "goto": "going to the goal",
    "resume": "back on its mission",
    "release": "controls handed back",
    "clear": "faults cleared",
    "inject": "fault injected",
}

Holder = Literal["nobody", "taking", "you", "another"]


class Answer(NamedTuple):
    ok: bool
    text: str


@dataclass(eq=False)
class Seat:
    """One open page."""

    heard_at: float = 0.0
    name: str = field(default_factory=lambda: f"console-{secrets.token_hex(4)}")
    answers: deque[Answer] = field(default_factory=lambda: deque(maxlen=MAX_PENDING))


@dataclass
class _Hold:
    """It is `granted` once the rover is known to be out of autonomy's hands."""

    seat: Seat
    granted: bool = False
    input_t: float | None = None


class Controls:
    def __init__(self, live: Live) -> None:
        self._live = live
        self._holds: dict[str, _Hold] = {}
        self._pending: set[asyncio.Task[None]] = set()

    def holder(self, seat: Seat, rover: str) -> Holder:
        hold = self._hold(rover)
        if (hold and hold.seat is not seat) or self._driven_from_elsewhere(rover):
            return "another"
        return "nobody" if hold is None else "you" if hold.granted else "taking"

    def take(self, seat: Seat, rover: str) -> None:
        """The page then gives still input, with its own time, until the hold is granted."""
        holder = self.holder(seat, rover)
        if holder == "another":
            seat.answers.append(Answer(False, f"{rover}: another operator holds it"))
        elif holder == "nobody":
            self.leave(seat)
            self._holds[rover] = _Hold(seat)

    def drive(self, seat: Seat, rover: str, teleop: Teleop) -> None:
        """Each input is sent once, with the rover time that the page had seen."""
        if (hold := self._hold(rover)) and hold.seat is seat and teleop.t >= 0:
            teleop.operator, hold.input_t = seat.name, teleop.t
            self._live.send(rover, teleop)

    def leave(self, seat: Seat) -> None:
        """Its rover stays stopped. The stop is no younger than the last input, so that the brakes
        come on no later for it."""
        for rover, hold in list(self._holds.items()):
            if hold.seat is seat:
                del self._holds[rover]
                if hold.input_t is not None:
                    self._live.send(rover, Teleop(operator=seat.name, t=hold.input_t))

    def order(self, seat: Seat, rover: str, order: Order) -> None:
        """The answer comes later, in `seat.answers`."""
        refusal = ""
        if order.action != "estop":
            if len(self._pending) >= MAX_PENDING:
                refusal = "too many orders are waiting for an answer"
            elif order.action != "inject" and self.holder(seat, rover) == "another":
                refusal = "another operator holds it"
        if refusal:
            seat.answers.append(Answer(False, f"{rover}: {refusal}"))
            return
        order.id, order.t = secrets.token_hex(8), max(order.t, 0.0)
        task = asyncio.create_task(self._await_answer(seat, rover, order))
        self._pending.add(task)
        task.add_done_callback(self._pending.discard)

    async def _await_answer(self, seat: Seat, rover: str, order: Order) -> None:
        try:
            ack = await self._live.order(rover, order)
            refusal, remark = ack.refusal, ack.remark
        except NoAnswer as error:
            refusal, remark = str(error), ""
        except BadInput as error:
            refusal, remark = error.cause, ""
        text = refusal or remark or DONE.get(order.action, "done")
        seat.answers.append(Answer(not refusal, f"{rover}: {text}"))

    def _hold(self, rover: str) -> _Hold | None:
        """A hold ends when its page falls silent, or anyone hands the rover back to autonomy."""
        if (hold := self._holds.get(rover)) is None:
            return None
        permit = self._live.permits.get(rover)
        manual = permit is not None and permit.manual
        if (hold.granted and not manual) or self._live.now - hold.seat.heard_at > HOLD_LAPSES:
            del self._holds[rover]
            return None
        hold.granted = manual
        return hold

    def _driven_from_elsewhere(self, rover: str) -> bool:
        """By `grouser teleop`, say, or from another console. The supervisor keeps their turn."""
        heard, hold = self._live.history.newest(f"{rover}/teleop"), self._holds.get(rover)
        if heard is None or self._live.now - heard.at > TURN_KEPT:
            return False
        teleop, permit = decode(heard.payload, Teleop), self._live.permits.get(rover)
        ours = teleop is None or (hold is not None and teleop.operator == hold.seat.name)
        return not ours and permit is not None and permit.manual
