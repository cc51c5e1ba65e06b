"""A helper's job: taking it, holding the casualty's lease, trying again, and giving it up."""

from typing import Final

from msgspec.structs import replace

from grouser.actors.rescue.lane import MOST_ASKEW, swung
from grouser.actors.rescue.role import COUPLED, LEASE, Role, Way
from grouser.actors.rescue.tactics import ways_to_help
from grouser.bus.clock import LONG_AGO
from grouser.bus.messages import RescuePhase

BEARINGS: Final = (0.0, 0.0, 0.0, MOST_ASKEW, -MOST_ASKEW)
"""One for each try, in radians from the casualty's own track. The first is known to be safe."""

IMMOBILE: Final = 15.0
"""A helper that has not been able to move for this many seconds hands the job on."""

OFF_THE_LANE: Final = ("offering", "approaching")
"""From these phases it moves only by the planner."""

MAX_DECLINED: Final = 32


class Job(Role):
    def idle(self) -> RescuePhase | None:
        memory, situation = self.memory, self.situation
        for name, peer in situation.callers.items():
            chosen = peer.partner == self.name and peer.phase == "calling"
            if chosen and peer.call and situation.is_present(name):
                ways = ways_to_help(self.offers, peer.call)
                if ways and (name, peer.call.id) not in memory.declined:
                    memory.partner, memory.engaged_at, memory.call = name, situation.now, peer.call
                    memory.ways, memory.tries, memory.braced = ways, 0, False
                    memory.lane = peer.call.lane
                    return "offering"
        return None

    def overruled(self) -> RescuePhase | None:
        memory, situation, phase = self.memory, self.situation, self.memory.phase
        if phase in ("idle", "undocking"):
            return None
        if phase in ("approaching", "leaving") and self.stuck_itself:
            self.decline("it is stuck itself")
            return "idle"
        if phase == "leaving":
            return None
        if situation.resumed and memory.sent:
            self.decline("the operator has sent it elsewhere")
            return self.break_off()
        word = situation.peers.get(memory.partner)
        if word and not (self.partner and word.call and word.call.id == self.call.id):
            return self.finish()
        since = max(memory.engaged_at, situation.started_at)
        if situation.able and situation.now - max(since, situation.ready_at) > IMMOBILE:
            self.decline("it cannot move")
            return self.break_off()
        if phase in COUPLED and phase != "pushing":  # nothing holds a pusher, so its lease runs
            if situation.claw and situation.claw.jaws != "holding":
                return self.try_again("the ring came out of the claw", "backing_off")
            return "undocking" if situation.resumed and not self.in_touch else None
        if word and word.call and word.phase == "calling":
            memory.call = replace(word.call, track=word.call.track or self.call.track)
            if phase == "docking":
                self.take_lane()
        if not situation.able or situation.now - max(since, self.granted) > LEASE:
            return self.finish()
        return None

    @property
    def offers(self) -> list[Way]:
        rules, claw = self.rover.rules, self.situation.claw
        fit: dict[Way, object] = {
            "tow": rules.tow and claw and claw.jaws != "jammed",
            "push": rules.push and self.rover.hitch.bumper,
        }
        spoken_for = self.memory.sent and self.memory.phase == "idle"
        return [way for way in fit if fit[way] and self.situation.able and not spoken_for]

    @property
    def granted(self) -> float:
        """The newest of its own stamps that the casualty has echoed, during this job."""
        heard = self.partner.heard if self.partner else LONG_AGO
        return heard if self.memory.engaged_at <= heard <= self.situation.now else LONG_AGO

    @property
    def leased(self) -> bool:
        return self.situation.now - self.granted < LEASE

    def take_lane(self) -> None:
        bearing, lane = BEARINGS[self.memory.tries], self.call.lane
        self.memory.lane = swung(lane, bearing) if bearing else lane

    def try_again(self, trouble: str, phase: RescuePhase) -> RescuePhase:
        self.memory.trouble = trouble
        self.memory.tries += 1
        most = len(BEARINGS) if self.memory.ways[0] == "tow" else BEARINGS.count(0.0)
        return phase if self.memory.tries < most else self.try_another_way(trouble)

    def try_another_way(self, trouble: str) -> RescuePhase:
        memory = self.memory
        memory.ways, memory.tries, memory.trouble = memory.ways[1:], 0, trouble
        if memory.ways:
            return "offering" if memory.phase in OFF_THE_LANE else "backing_off"
        self.decline(trouble)
        return self.break_off()

    def decline(self, trouble: str) -> None:
        memory = self.memory
        memory.declined = [*memory.declined[1 - MAX_DECLINED :], (memory.partner, self.call.id)]
        memory.trouble = trouble

    def break_off(self) -> RescuePhase:
        return "undocking" if self.memory.phase in COUPLED else self.finish()

    def finish(self) -> RescuePhase:
        """Gives the lease up. A helper that is in the lane backs out of it first."""
        self.memory.partner = ""
        return "idle" if self.memory.phase in OFF_THE_LANE else "leaving"
