"""Real rescue coordinators in a toy world, for trying their protocol many times over.

A puppet does just what it is asked: it glides to a goal, and follows a motion exactly. The physics
is tested with the simulator, in `tests/system/test_rescue.py`.
"""

import cmath
import math
import random
from collections import deque
from pathlib import Path

import msgspec
import structlog

from grouser.actors.base import Briefing, Context
from grouser.actors.checkpoint import Checkpoint
from grouser.actors.rescue.actor import Coordinator
from grouser.bus import messages as m
from grouser.configs import bundled
from grouser.hardware.rover import load_rover

STEP = 0.1
ROVER = load_rover(bundled("rovers")["autokrawler"])


class _Kept(Checkpoint):
    def __init__(self):
        super().__init__(None)
        self._path = Path("kept")

    def _write(self, path, content):
        self.content = content


class Puppet:
    """It is `stuck` until a helper has moved it half a metre. Its jaws shut on nothing `misses`
    times, and it is silent while `down`."""

    def __init__(self, stage, name, start, peers, rover):
        self.stage, self.name = stage, name
        self.at, self.yaw = complex(*start[:2]), start[2]
        self.briefing = Briefing(name, rover, (*start[:2], 0, start[2]), (), (1, 1), False, peers)
        self.checkpoint, self.restart_count, self.down = _Kept(), -1, False
        self.stuck, self.dragged, self.misses, self.immovable = False, 0.0, 0, False
        self.estop, self.goal_id, self.jaws, self.speed, self.target = False, "", "open", 0.0, None
        self.said, self.phases, self.arrived_for = {}, [], None
        self.claw_works = True
        self.restart()

    def restart(self):
        self.restart_count, self.down = self.restart_count + 1, False
        log = structlog.wrap_logger(structlog.ReturnLogger(), processors=[])
        context = (
            self.briefing,
            self.restart_count,
            self.stage.now,
            None,
            log,
            self._say,
            self.checkpoint,
        )
        self.actor = Coordinator(Context(*context))

    def trap(self):
        self.stuck, self.dragged = True, 0.0

    def order(self, goal=None):
        """An operator's goto; or with no goal, a resume."""
        self.goal_id, self.target = f"order {self.stage.random.random()}", goal

    @property
    def phase(self):
        return self.actor.memory.phase

    @property
    def word(self):
        return self.said[m.Rescue]

    @property
    def errand(self):
        return self.said.get(m.Errand) or m.Errand("")

    @property
    def bound_for(self):
        if self.errand.id:
            return self.errand.goal
        return None if self.arrived_for == self.goal_id else self.target

    def think(self, now):
        actor, errand = self.actor, self.errand
        actor.now = now
        x, y = self.at.real, self.at.imag
        actor.on_pose(m.Pose(x, y, 0, 0, 0, self.yaw, 0, 0.01, 0.01, t=now))
        actor.on_permit(m.Permit(now + 1, estop=self.estop))
        actor.on_command(m.Command(source="none" if self.estop else "autonomy", t=now))
        actor.on_goal(m.Goal(self.goal_id, self.target))
        spinning = self.stuck and not errand.id and not self.estop
        state = "entrapped" if spinning else "stopped"
        actor.on_entrapment(m.Entrapment(state, 0, 1 - spinning, 0, spinning, t=now))
        if self.claw_works:
            actor.on_claw(m.ClawState(self.jaws, True, 0, 0, 0, 0, 0, t=now))
        there = self.bound_for and abs(complex(*self.bound_for[:2]) - self.at) < 0.01
        progress = m.Progress("driving", 0, 0, errand.goal, 0, self.goal_id, errand_id=errand.id)
        progress.errand_state = "arrived" if there else "driving"
        if there and not errand.id:
            self.arrived_for = self.goal_id
        if self.arrived_for == self.goal_id and not errand.id:
            progress.state = "arrived"
        actor.on_progress(progress)
        actor.tick(now)
        if self.phases[-1:] != [self.phase]:
            self.phases.append(self.phase)

    def move(self):
        errand, self.speed = self.errand, 0.0
        if self.down or self.estop:
            return
        if (goal := self.bound_for) and not self.stuck:
            way = complex(*goal[:2]) - self.at
            self.speed = min(abs(way) / STEP, 0.8)
            self.at, self.yaw = self.at + cmath.rect(self.speed * STEP, cmath.phase(way)), goal[2]
        elif errand.motion:
            self.speed = errand.motion.speed
            helper = self.stage.rovers.get(self.actor.memory.partner)
            helped = helper and helper.phase in ("towing", "pushing") and helper.speed
            if not self.stuck or (helped and not self.immovable):
                self.at += cmath.rect(self.speed * STEP, self.yaw)
                self.yaw += self.speed * STEP * max(min(errand.motion.curvature, 1), -1)
                self.dragged += abs(self.speed) * STEP
                self.stuck &= self.dragged < 0.5
        if self.claw_works:
            self._work_jaws(self.said.get(m.Grip) or m.Grip())

    def _work_jaws(self, grip):
        shoulder = self.at + cmath.rect(ROVER.claw.shoulder[0], self.yaw)
        if grip.action in ("release", "stow"):
            self.jaws = "open"
        elif grip.action == "reach" and self.jaws == "open":
            gap = abs(complex(*grip.ring[:2]) - shoulder) - ROVER.claw.length
            if gap < 0.02:
                self.jaws, self.misses = "missed" if self.misses > 0 else "holding", self.misses - 1

    def _say(self, message):
        message.t = self.stage.now if message.t < 0 else message.t
        self.said[type(message)] = message
        if isinstance(message, m.Rescue):
            self.stage.broadcast(self.name, msgspec.msgpack.encode(message))


class Stage:
    """`cut` holds each (sender, receiver) whose messages are lost."""

    def __init__(self, *starts, loss=0.0, delay=0.0, seed=0, rover=ROVER):
        self.now, self.loss, self.delay, self.cut = 0.0, loss, delay, set()
        self.random, self._on_the_air = random.Random(seed), deque()
        names = [f"r{k + 1}" for k in range(len(starts))]
        self.rovers = {
            name: Puppet(self, name, start, tuple(n for n in names if n != name), rover)
            for name, start in zip(names, starts, strict=True)
        }

    def isolate(self, name):
        self.cut |= {pair for other in self.rovers for pair in ((name, other), (other, name))}

    def broadcast(self, sender, payload):
        for name in self.rovers:
            linked = name != sender and (sender, name) not in self.cut
            if linked and self.random.random() >= self.loss:
                self._on_the_air.append((self.now + self.delay, sender, name, payload))

    def until(self, condition, within=120):
        """Checks at every step that no casualty has two rovers moving on its behalf."""
        for _ in range(math.ceil(within / STEP)):
            if condition():
                return True
            self.now = round(self.now + STEP, 6)
            while self._on_the_air and self._on_the_air[0][0] <= self.now:
                _, sender, name, payload = self._on_the_air.popleft()
                if not (rover := self.rovers[name]).down:
                    rover.actor.now = self.now
                    rover.actor.on_peer_rescue(
                        sender, msgspec.msgpack.decode(payload, type=m.Rescue)
                    )
            served = []
            for rover in self.rovers.values():
                if not rover.down:
                    rover.think(self.now)
                rover.move()
                if rover.speed and rover.word.call is None and rover.actor.memory.partner:
                    served.append(rover.actor.memory.partner)
            assert len(served) == len(set(served)), f"two rovers work on one at {self.now}"
        return bool(condition())

    def wait(self, seconds):
        self.until(lambda: False, seconds)

    def reach(self, rover, phase, within=120):
        assert self.until(lambda: rover.phase == phase, within), (rover.phases, rover.word.reason)

    def all_done(self):
        return all(r.phase == "idle" and not r.stuck for r in self.rovers.values() if not r.down)
