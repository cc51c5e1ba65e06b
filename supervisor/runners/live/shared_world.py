"""A simulator server for rovers that other runs launch. A test rig, with no authentication."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import msgspec

from grouser.bus.codec import UNDECODABLE, encode
from grouser.bus.link.echo import Echo
from grouser.bus.link.listener import Listener
from grouser.bus.messages import Message, Real
from grouser.common.settings import Invalid
from grouser.supervisor.mission.faults import Fault, resolve_mode
from grouser.supervisor.mission.loading import Mission

if TYPE_CHECKING:
    from grouser.hardware.sim.simulator import Simulator

CALL: Final = b"sim/call"

ABSENT_AFTER: Final = 10.0
"""Seconds of silence after which either side takes the other for lost."""

AFTERMATH: Final = 2.5
"""Seconds that a simulator or its relay outlives the supervisor, so that the rovers come to rest
and that is recorded."""

Broken = tuple[str, str, Real | None]
"""A fault's component, mode and size."""


class WorldPlan(msgspec.Struct):
    """For the simulator's process. `shared_on` is the endpoint for other runs, if it has any."""

    mission: Mission
    endpoint: str
    can_server: tuple[str, int]
    shared_on: str | None


class Call(Message):
    """Repeated by each rover's run. Its faults come from there, so they keep to its own clock."""

    rover: str
    session: int
    faults: list[Broken]
    leaving: bool = False


class Answer(Message):
    """`facts` are those of `facts_of`, and `world` differs each time that the simulator starts."""

    echo: Echo
    world: int
    can_port: int
    facts: dict[str, str]
    refusal: str = ""


def answer_topic(rover: str) -> bytes:
    return f"sim/to.{rover}/answer".encode()


def facts_of(mission: Mission, name: str) -> dict[str, str]:
    """What a rover's run and the simulator's must agree on. Files may lie in different folders."""
    world = mission.world
    briefing = next(each for each in mission.rovers if each.name == name)
    facts: dict[str, Any] = {
        "seed": mission.seed,
        "terrain": Path(world.terrain).name,
        "gravity": world.gravity,
        "rocks": [(rock.at, rock.size, rock.heading) for rock in world.rocks],
        "start": [round(value, 3) for value in briefing.start],
        "rover": (briefing.rover.mass, briefing.rover.tyre.radius, len(briefing.rover.wheels)),
    }
    return {key: repr(value) for key, value in facts.items()}


class SharedWorld:
    """`report` is told a rover's name, and its new state: `waiting` while its run warms up, then
    `here`, and `gone` when that run has ended; or `lost`."""

    def __init__(
        self, mission: Mission, endpoint: str, world: int, report: Callable[[str, str], None]
    ) -> None:
        self._listener = Listener(endpoint, None, unguarded=True)
        self.send = self._listener.send
        self._rovers = {b.name: b.rover for b in mission.rovers if b.rover.simulated}
        self._facts = {name: facts_of(mission, name) for name in self._rovers}
        self._world = world
        self._report = report
        self._states: dict[str, str] = {}
        self._heard_at: dict[str, float] = {}
        self._faults: dict[str, list[Broken]] = {name: [] for name in self._rovers}

    def serve(self, clock: Callable[[], float], simulator: "Simulator", can_port: int) -> None:
        for _, topic, payload in self._listener.requests(clock()):
            try:
                call = msgspec.msgpack.decode(payload, type=Call)
            except UNDECODABLE:
                continue
            if topic != CALL:
                continue
            now = clock()
            echo, facts = Echo(call.session, call.t, now), self._facts.get(call.rover, {})
            refusal = self._take(now, call, simulator)
            answer = Answer(echo, self._world, can_port, facts, refusal, t=now, seq=0)
            self.send(answer_topic(call.rover), encode(answer))
        for name in [name for name, at in self._heard_at.items() if clock() - at > ABSENT_AFTER]:
            del self._heard_at[name]
            self._note(name, "lost")

    def close(self) -> None:
        self._listener.close()

    def _take(self, now: float, call: Call, simulator: "Simulator") -> str:
        """Returns why the call is refused, if it is."""
        name = call.rover
        if name not in self._rovers:
            return f"it simulates no rover {name}"
        begun = call.t > 0
        if call.leaving:
            self._heard_at.pop(name, None)
            self._note(name, "gone" if begun else "lost")
            return ""
        self._heard_at[name] = now
        self._note(name, "here" if begun else "waiting")
        before = self._faults[name]
        try:
            for component, mode, size in (fault for fault in call.faults if fault not in before):
                fault = Fault(0.0, component, name, mode, size=size)
                if fault.actor or resolve_mode(fault, self._rovers[name]) != mode:
                    return f'it cannot inject a fault into "{component}"'
        except Invalid as error:
            return error.cause
        for faults, others, active in ((before, call.faults, False), (call.faults, before, True)):
            for component, mode, size in (fault for fault in faults if fault not in others):
                simulator.set_fault(name, component, mode, active=active, size=size)
        self._faults[name] = call.faults
        return ""

    def _note(self, name: str, state: str) -> None:
        if self._states.get(name) != state:
            self._states[name] = state
            self._report(name, state)
