"""The role of the rover that needs help. It alone grants the lease, so only one is ever held."""

import cmath
from typing import Final, Literal

from msgspec.structs import replace

from grouser.actors.rescue.lane import place, retrace, spot, towards
from grouser.actors.rescue.role import COUPLED, HAZARD, HEADWAY, LEASE, STAGING, Role
from grouser.actors.rescue.tactics import crossing, ways_to_help
from grouser.bus.clock import LONG_AGO
from grouser.bus.messages import Call, Rescue, RescuePhase
from grouser.hardware.transforms import to_map

LEASE_MARGIN: Final = 1.0
"""Seconds between one helper's lease and the next, for the first to stop in."""

HOPELESS, UNANSWERED = 10.0, 120.0
"""It gives up after the first of these times if no rover could help, and after the second if one
that might is silent. It still takes help that comes later."""

MAX_CALLS: Final = 4
"""From one spot."""

BLOCKED: Final = 10.0
"""Seconds that it waits for another rover to make room, before it leaves that to the planner; or
if it has not moved, calls for help."""

MAX_HAZARDS: Final = 32


class Casualty(Role):
    def idle(self) -> RescuePhase | None:
        situation = self.situation
        if situation.entrapped:
            self.memory.tries = 0
            self.open_call("rescue", situation.sense)
            self.mark_hazard()
            return "backing_out"
        if situation.ready and crossing(self.rover, situation.pose, situation.target):
            self.memory.tries = 0
            self.open_call("escort", 1)
            return "lining_up"
        return None

    def backing_out(self) -> RescuePhase | None:
        return self.drive_clear(outwards=True)

    def lining_up(self) -> RescuePhase | None:
        situation = self.situation
        if situation.entrapped or situation.resumed:
            return "idle"
        if situation.errand in ("arrived", "gave_up"):
            self.open_call("escort", 1)
            return "calling"
        self.request.goal = self.lane.facing_in(0.0)
        return None

    def calling(self) -> RescuePhase | None:
        self.describe_myself()
        if self.situation.able:
            self.choose_helper()
        helper = self.partner
        if helper and (helper.phase in COUPLED or (helper.phase == "docking" and helper.holding)):
            self.memory.pushed = helper.phase == "pushing"
            return "coupled"
        if self.displaced > STAGING / 2 * self.reach:  # by an operator, or by its own weight
            return "idle"
        if not self.situation.able:  # someone may be standing at it, so no helper is to come
            self.memory.partner = ""
            return None
        if self.situation.resumed and (not self.memory.partner or self.sent_elsewhere):
            return self.start_again()
        if self.memory.partner:
            return "calling" if self.memory.phase == "gave_up" else None
        self.memory.trouble = self.why_no_help()
        return "gave_up" if self.memory.trouble and self.memory.phase == "calling" else None

    def coupled(self) -> RescuePhase | None:
        """The lease cannot lapse while the helper has hold of the ring, whatever the link does."""
        situation, memory = self.situation, self.memory
        word, helper = situation.peers.get(memory.partner), self.partner
        if helper:
            memory.pushed = helper.phase == "pushing"
        heard_at = max(situation.heard_at.get(memory.partner, LONG_AGO), situation.started_at)
        lapsed = memory.pushed and situation.now - heard_at > LEASE + LEASE_MARGIN
        if lapsed or (word and not helper):
            memory.partner = ""
            return "clearing" if self.displaced > HEADWAY * self.reach else "calling"
        if helper and helper.phase in ("backing_off", "approaching", "offering"):
            return "calling"
        if self.situation.resumed and not self.in_touch:
            return self.start_again()
        if self.may_pull_together() and helper and (pace := helper.pace or memory.blocked_pace):
            pose, speed = situation.pose, pace * self.call.sense
            onwards = self.lane.follow(pose, speed, self.reach, outwards=False)
            self.drive(onwards if pace > 0 else towards(pose, place(helper.pose), speed))
            memory.blocked_pace = pace * self.request.blocked
            self.request.motion = self.request.motion if helper.pace else None
        return None

    def clearing(self) -> RescuePhase | None:
        if self.call.need == "escort":
            if self.displaced > self.call.span - self.reach:
                return "idle"
            self.memory.tries, self.memory.trouble = MAX_CALLS + 1, "the crossing failed"
            return "gave_up"
        return self.drive_clear(outwards=self.lane.station(self.situation.pose) > 0)

    def gave_up(self) -> RescuePhase | None:
        if self.memory.tries > MAX_CALLS:
            freed = self.call.need == "rescue" and self.displaced > STAGING / 2 * self.reach
            return "idle" if freed else self.start_again() if self.situation.resumed else None
        return self.calling()

    def drive_clear(self, *, outwards: bool) -> RescuePhase | None:
        """Along the lane until it is out of the hazard, or for as long as it makes headway."""
        pose, call, memory = self.situation.pose, self.call, self.memory
        gone = self.lane.station(pose) * (1 if outwards else -1)
        if max(gone, self.displaced) > (HAZARD + 1) * self.reach:
            return "idle"
        speed = self.speed * call.sense * (-1 if outwards else 1)
        self.drive(self.lane.follow(pose, speed, self.reach, outwards=outwards))
        hemmed_in = self.request.blocked and self.elapsed > BLOCKED
        if self.stalled(gone) or (hemmed_in and self.displaced < HEADWAY * self.reach):
            memory.tries += 1
            self.open_call("rescue", call.sense)
            memory.trouble = "it keeps getting stuck here" if memory.tries > MAX_CALLS else ""
            return "gave_up" if memory.trouble else "calling"
        return "idle" if hemmed_in else None

    def start_again(self) -> RescuePhase:
        """An operator has asked for another try. The new call is one that nobody has declined."""
        self.memory.tries, self.memory.partner = 0, ""
        if self.call.need == "escort":
            return "idle"
        self.open_call("rescue", self.call.sense)
        return "backing_out"

    def choose_helper(self) -> None:
        """Keeps the one that it has, until that one leaves or its lease has surely run out."""
        memory, situation = self.memory, self.situation
        if word := situation.peers.get(memory.partner):
            fresh = situation.heard_at[memory.partner] > memory.engaged_at
            if word.partner == self.name:
                memory.engaged_at = max(memory.engaged_at, situation.heard_at[memory.partner])
            elif fresh and not self.free_to_help(word):
                memory.partner, memory.engaged_at = "", LONG_AGO
        if situation.now - max(memory.engaged_at, situation.started_at) < LEASE + LEASE_MARGIN:
            return
        free = [name for name, peer in situation.present().items() if self.free_to_help(peer)]
        memory.partner = min(free, key=self.rank, default="")
        if memory.partner:
            memory.engaged_at = situation.now
            memory.asked[memory.partner] = memory.asked.get(memory.partner, 0) + 1

    def rank(self, name: str) -> tuple[int, bool, float]:
        """The nearest that can tow. One that has let it down, and may be deaf, waits its turn."""
        peer, staging = self.situation.peers[name], self.lane.at(STAGING * self.reach)
        cannot_tow = "tow" not in ways_to_help(peer.offers, self.call)
        return self.memory.asked.get(name, 0), cannot_tow, abs(place(peer.pose) - staging)

    def could_help(self, peer: Rescue) -> bool:
        declined = (self.name, self.call.id) in peer.declined
        return not declined and bool(ways_to_help(peer.offers, self.call))

    def free_to_help(self, peer: Rescue) -> bool:
        """Of two that wait for an escort, the one that has waited longer leads."""
        if peer.call and self.call.need == "escort":
            first = (self.call.id, self.call.at) < (peer.call.id, peer.call.at)
            return first and self.could_help(peer)
        return (peer.phase == "idle" or peer.call is not None) and self.could_help(peer)

    def why_no_help(self) -> str:
        present = self.situation.present()
        waited = self.situation.now - max(self.memory.since, self.memory.engaged_at)
        if not self.rover.peers:
            return "there is no other rover"
        for peer in present.values():
            soon_free = peer.partner or peer.phase in ("backing_out", "clearing")
            if self.could_help(peer) or (soon_free and peer.call):
                return ""
        if len(present) < len(self.rover.peers):
            return "no rover answers" if waited > UNANSWERED else self.kept_trouble
        return "no rover is able to help" if waited > HOPELESS else self.kept_trouble

    @property
    def sent_elsewhere(self) -> bool:
        """One that only waits for an escort is free to go."""
        return self.memory.sent and self.call.need == "escort"

    @property
    def kept_trouble(self) -> str:
        return self.memory.trouble if self.memory.phase == "gave_up" else ""

    @property
    def displaced(self) -> float:
        return abs(place(self.situation.pose) - place(self.call.at))

    def open_call(self, need: Literal["rescue", "escort"], sense: Literal[1, -1]) -> None:
        memory, situation = self.memory, self.situation
        here, memory.asked, memory.blocked_pace = spot(place(situation.pose)), {}, 0.0
        memory.calls = max(memory.calls + 1, int(situation.now))  # new, even with no checkpoint
        memory.call = Call(memory.calls, need, here, [here, here], sense, reach=self.reach)
        if need == "escort" and (way := crossing(self.rover, situation.pose, situation.target)):
            memory.lane = way.lane
            memory.call = replace(memory.call, span=way.span)
        self.describe_myself()

    def describe_myself(self) -> None:
        """Where its ring is, and how to get there. A stuck rover settles, so this is kept fresh."""
        memory, call, pose, hitch = self.memory, self.call, self.situation.pose, self.rover.hitch
        facing = [ring for ring in hitch.rings if ring[0] * call.sense < 0]
        ring = to_map(pose, facing[0]) if facing else None
        if call.need == "rescue":
            end = place(pose) - cmath.rect(call.sense * (hitch.bumper or self.reach), pose.yaw)
            end = place(ring) if ring else end
            memory.lane = retrace(place(pose), end, memory.track, self.reach)
        memory.call = replace(call, lane=memory.lane, ring=ring, bumper=hitch.bumper)

    def mark_hazard(self) -> None:
        """What stopped it is under its belly, or against its leading wheels."""
        pose = self.situation.pose
        at = place(pose) + cmath.rect(self.call.sense * self.reach / 4, pose.yaw)
        hazard = (*spot(at), round(HAZARD * self.reach, 3))
        self.memory.hazards = [*self.memory.hazards[1 - MAX_HAZARDS :], hazard]
