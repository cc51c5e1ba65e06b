"""The `rescue` actor: runs the rover's state machine in a rescue, and reports it to the fleet."""

import math
from typing import Final, get_args

from msgspec.structs import replace

from grouser.actors import deadlines
from grouser.actors.base import Actor, Context
from grouser.actors.rescue.bystander import Bystander
from grouser.actors.rescue.casualty import Casualty
from grouser.actors.rescue.hazards import HazardMap
from grouser.actors.rescue.helper import Helper
from grouser.actors.rescue.lane import place, spot
from grouser.actors.rescue.parameters import Parameters
from grouser.actors.rescue.role import Memory, RescueRequest, Role, Situation
from grouser.bus import messages as m
from grouser.bus.clock import LONG_AGO, Every, Repeat
from grouser.bus.topics import period
from grouser.bus.wording import of_rescue

CASUALTY_PHASES: Final = get_args(m.CasualtyPhase)

IDLE_PERIOD: Final = 1.0

STALE: Final = 1.0
"""Older news from the claw or the detector is no news."""

CATCHING_UP: Final = 0.3
"""Seconds after a restart in which it decides nothing: by then every input has been repeated."""

CRUMB: Final = 0.6
"""The track is remembered as places this many reaches apart."""

TRACK: Final = 128

BLOCKED_SHARE: Final = 0.15
"""Waiting for another rover to make way uses patience up this much more slowly than failing."""

LINED_UP: Final = (0.2, math.radians(15))
ANYWHERE_NEAR: Final = (0.4, math.radians(90))
"""Tolerances of the goals that it gives the planner."""


class Coordinator(Actor):
    """It is critical: while it is down the planner would resume the mission, even when coupled."""

    inputs = (m.Pose, m.Entrapment, m.Progress, m.Command, m.Permit, m.Goal)
    optional_inputs = (m.ClawState, m.Faults, m.Obstacles)
    fleet_inputs = (m.Rescue,)
    outputs = (m.Rescue, m.Errand, m.Hazards, m.Grip)
    rate_hz = 20

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.memory = memory = self.checkpoint.load(Memory) or Memory()
        x, y, z, yaw = self.briefing.start
        nowhere = m.Pose(x, y, z, 0.0, 0.0, yaw, 0.0, 0.0, 0.0, t=LONG_AGO)
        started_at = self.now if context.restart_count else LONG_AGO
        self.situation = Situation(nowhere, self.now, started_at)
        rover, margin = Parameters.of(self.briefing), self.briefing.rover.planner.margin
        self.casualty = Casualty(rover, memory, self.situation)
        self.helper = Helper(rover, memory, self.situation)
        self.bystander = Bystander(rover, memory, self.situation)
        self.roles: dict[str, Role] = dict.fromkeys(("idle", *CASUALTY_PHASES), self.casualty)
        self.roles["making_way"] = self.bystander
        self.hazards = HazardMap(self.briefing.waypoints, rover.reach, margin)
        self.entrapped_at = self.ready_at = LONG_AGO
        self.permitted, self.halted = False, False
        self.on_errand = True
        self.news = {True: Repeat(IDLE_PERIOD), False: Repeat(period(m.Rescue))}
        self.hazard_news = Repeat(IDLE_PERIOD)
        self.saving = Every(IDLE_PERIOD)

    def on_pose(self, pose: m.Pose) -> None:
        self.situation.pose = pose

    def on_entrapment(self, entrapment: m.Entrapment) -> None:
        self.entrapped_at = entrapment.t if entrapment.state == "entrapped" else LONG_AGO

    def on_progress(self, progress: m.Progress) -> None:
        mine = progress.errand_id == self.errand_id and progress.target
        self.situation.errand = progress.errand_state if mine else ""
        if progress.goal_id == self.memory.order and progress.state in ("arrived", "gave_up"):
            self.memory.sent = False
        stop = self.hazards.next_stop(progress)
        self.situation.target = None if self.hazards.goal and not self.memory.sent else stop

    def on_command(self, command: m.Command) -> None:
        self.ready_at = command.t if command.source == "autonomy" else LONG_AGO
        if command.speed:
            self.situation.sense = 1 if command.speed > 0 else -1

    def on_permit(self, permit: m.Permit) -> None:
        self.permitted = not (permit.estop or permit.held or permit.manual)

    def on_goal(self, goal: m.Goal) -> None:
        memory, self.hazards.goal = self.memory, goal.at
        if goal.id != memory.order:
            self.situation.resumed |= memory.order is not None
            memory.order, memory.sent = goal.id, goal.at is not None
            memory.declined = memory.declined if memory.sent else []

    def on_claw(self, claw: m.ClawState) -> None:
        self.situation.claw = claw
        if claw.jaws in ("open", "closing", "holding"):
            self.memory.gripping = claw.jaws != "open"

    def on_faults(self, faults: m.Faults) -> None:
        self.halted = any(fault.mitigation == m.STOP for fault in faults.active)

    def on_obstacles(self, obstacles: m.Obstacles) -> None:
        self.situation.obstacles = obstacles.found

    def on_peer_rescue(self, name: str, word: m.Rescue) -> None:
        self.situation.hear(name, word, self.now)

    def tick(self, now: float) -> None:
        memory, situation = self.memory, self.situation
        dt = now - situation.now
        self.take_stock(now)
        request = RescueRequest(grip=m.Grip("hold"), waiting="the pose is unknown")
        if now - situation.started_at < CATCHING_UP:
            request.waiting = "it has just restarted"
        elif now - situation.pose.t < deadlines.COMMAND:
            request = self.decide()
            situation.resumed = False
        if situation.ready and (request.blocked or not request.waiting):
            memory.effort += dt * (BLOCKED_SHARE if request.blocked else 1.0)
        if memory.phase != "idle" or self.on_errand:
            self.ask_planner(request)
        self.tell(now, request)
        if self.saving.due(now):
            self.checkpoint.save(memory)

    def take_stock(self, now: float) -> None:
        situation, track = self.situation, self.memory.track
        situation.now, here = now, place(situation.pose)
        situation.ready = now - self.ready_at < deadlines.COMMAND
        situation.able = self.permitted and not self.halted
        if situation.ready or not self.permitted:
            situation.ready_at = now
        situation.entrapped = now - self.entrapped_at < STALE
        if situation.claw and now - situation.claw.t > STALE:
            situation.claw = None
        located = situation.pose.t > LONG_AGO and self.memory.phase not in CASUALTY_PHASES
        if located and (not track or abs(here - place(track[-1])) > CRUMB * self.helper.reach):
            track[:] = [*track[1 - TRACK :], spot(here)]

    def decide(self) -> RescueRequest:
        memory, partner = self.memory, self.memory.partner
        role = self.roles.get(memory.phase, self.helper)
        following = role.step()
        if self.helper.can_be_spared and not following:
            following = self.helper.idle()
        if memory.phase == "idle" and not following:
            following = self.bystander.idle()
        if following:
            self.enter(following)
        if following or memory.partner != partner:
            self.checkpoint.save(memory)
        return RescueRequest(grip=m.Grip("hold")) if following else role.request

    def enter(self, phase: m.RescuePhase) -> None:
        memory = self.memory
        trouble = {"because": memory.trouble} if memory.trouble else {}
        self.log.info("rescue", phase=phase, partner=memory.partner, **trouble)
        memory.phase, memory.since, memory.effort, memory.best = phase, self.now, 0.0, None
        memory.trouble = memory.trouble if phase == "gave_up" else ""
        self.situation.errand = ""
        if phase == "idle":
            memory.partner, memory.call = "", None

    @property
    def errand_id(self) -> str:
        return f"{self.memory.phase} since {self.memory.since:.2f}"

    def ask_planner(self, request: RescueRequest) -> None:
        memory = self.memory
        self.on_errand = memory.phase != "idle"
        errand = m.Errand(self.errand_id if self.on_errand else "")
        if request.motion:
            errand.motion, errand.t = request.motion, self.situation.pose.t
            errand.motion.t = errand.t
        elif request.goal and memory.call:
            exact = memory.phase in ("approaching", "lining_up")
            errand.goal, errand.tolerance = request.goal, LINED_UP if exact else ANYWHERE_NEAR
            errand.known_ground_only, errand.safe_track = True, memory.call.track
        self.publish(errand)

    def tell(self, now: float, request: RescueRequest) -> None:
        memory, situation = self.memory, self.situation
        holding = situation.claw is not None and situation.claw.jaws == "holding"
        asked = request.pace, request.blocked, request.grip.action
        state = (memory.phase, memory.partner, *asked, situation.able)
        if not self.news[memory.phase == "idle"].due(now, state):
            return
        pose, partner = situation.pose, self.helper.partner
        casualty = memory.phase in CASUALTY_PHASES
        word = m.Rescue(memory.phase, (pose.x, pose.y, pose.yaw), now, memory.partner)
        word.ready, word.holding, word.pace = situation.ready, holding, request.pace
        word.declined, word.hazards, word.blocked = memory.declined, memory.hazards, request.blocked
        word.offers = [] if casualty and not self.helper.can_be_spared else self.helper.offers
        escort = memory.call is not None and memory.call.need == "escort"
        if memory.phase != "idle":
            doing = of_rescue(memory.phase, memory.partner, memory.trouble, escort=escort)
            if memory.sent and memory.phase != "gave_up":
                doing = doing.plus(", before going to the operator's goal")
            doing = doing.plus(request.waiting and f": stopped, as {request.waiting}")
            word.reason, word.code, word.cause = doing.text, doing.code, doing.fix and doing.cause
        if partner:
            word.heard = partner.stamp
        if casualty and memory.call:
            wants_track = partner is not None and partner.phase == "offering"
            word.call = replace(memory.call, track=memory.track if wants_track else [])
        if pose.t > LONG_AGO:
            self.publish(word)
        self.publish(request.grip)
        found = [memory.hazards, *(peer.hazards for peer in situation.peers.values())]
        if self.hazard_news.due(now, sum(map(len, found))):
            self.publish(m.Hazards(self.hazards.places(found)))
