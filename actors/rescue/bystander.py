"""The bystander's role: a rover that is parked in a rescue's lane moves aside."""

from typing import Final

from grouser.actors.rescue.lane import Lane, place
from grouser.actors.rescue.role import LEASE, LEAVING_TIME, OUT_OF_THE_WAY, RUN_UP, Role
from grouser.bus.messages import RescuePhase

ASIDE: Final = 4.5
"""How far from the lane, in reaches of the casualty."""

REMEMBERED: Final = 60.0
"""A call is taken to stand for this many seconds after it was last heard."""


class Bystander(Role):
    def idle(self) -> RescuePhase | None:
        """It moves aside once for each call."""
        memory, situation = self.memory, self.situation
        if situation.target or not situation.able:
            return None
        for name, peer in situation.callers.items():
            call, silence = peer.call, situation.now - situation.heard_at[name]
            if not (call and peer.partner) or memory.made_way == (name, call.id):
                continue
            if silence > REMEMBERED or (peer.partner == self.name and silence < LEASE):
                continue
            here, reach = place(situation.pose), call.reach
            length = (OUT_OF_THE_WAY + 1) * reach
            if abs(here - place(call.lane[0])) > length + ASIDE / 2 * reach:
                continue
            if (lane := Lane(call.lane)).holds(here, length, ASIDE / 2 * reach):
                memory.call, memory.made_way = call, (name, call.id)
                station = max(lane.station(situation.pose), RUN_UP * reach)
                memory.aside = lane.beside(station, ASIDE * reach, here)
                return "making_way"
        return None

    def making_way(self) -> RescuePhase | None:
        over = self.situation.errand in ("arrived", "gave_up") or self.elapsed > LEAVING_TIME
        if over or self.situation.target or self.stuck_itself:
            return "idle"
        self.request.goal = self.memory.aside
        return None
