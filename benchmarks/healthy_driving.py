"""How often entrapment is declared in healthy driving, which is the only thing that leads to a call
for help. Each drive has its own generated ground, and only the time in motion counts.
`python -m benchmarks.healthy_driving HOURS [FIRST_SEED]` runs fewer, or others.

Most of the hours are driven by a random stick with only the physics, the simulated sensors,
`mobility` and `entrapment`: that is a third of the cost. The rest are whole rovers on a route."""

import itertools
import math
import random
import sys
from collections import Counter

import msgspec
import numpy as np
import structlog

from benchmarks.common import scratch, table
from benchmarks.entrapment import TRAPS, Watched, noisier
from grouser.actors.base import Context
from grouser.actors.checkpoint import Checkpoint
from grouser.actors.entrapment.actor import EntrapmentMonitor
from grouser.actors.mobility.actor import Mobility
from grouser.bus import messages as m
from grouser.bus.clock import Every
from grouser.bus.topics import period
from grouser.hardware.canbus.boards import PERIOD
from grouser.hardware.kinematics import wrap
from grouser.hardware.sim import servos
from grouser.hardware.sim.sensors import Sensors
from grouser.hardware.sim.simulator import Simulator
from grouser.supervisor.mission.loading import load_mission
from tests.support.files import write_mission

GROUND = '[world]\nterrain = "generated"\nsize = 40'
FENCE = 10
DRIVE = 300
WHOLE_SHARE = 0.025
"""Of the hours, besides."""


class Bare:
    """The sensors' readings go straight to the two actors, and the setpoints to the servos."""

    def __init__(self, mission):
        [briefing], self.chance = mission.rovers, random.Random(mission.seed)
        self.rover, self.states, self.truth = briefing.rover, [], None
        self.sim = Simulator(
            mission.world, mission.ground(), mission.placed(), mission.seed, self._hear
        )
        body, rng = self.sim.rovers["r1"], np.random.default_rng(mission.seed)
        body.electronics.step, body._telling = self._sample, Every(0.5)
        self.sensors = Sensors("r1", self.rover, self.sim.model, rng)
        self.wheels = [self._servo("rotor", w, servos.SPEED) for w in self.rover.wheels]
        self.steering = {
            k: self._servo("steering", self.rover.wheels[k], servos.ANGLE)
            for k in self.rover.steered
        }
        context = Context(briefing, 0, 0, rng, structlog.get_logger(), self._say, Checkpoint(None))
        self.mobility, self.monitor = Mobility(context), EntrapmentMonitor(context)
        self.stick, self.held_until, self.asked, self.seconds = m.Motion(), 1.0, [], 0.0

    def run(self):
        judging = Every(1 / self.monitor.rate_hz)
        for step in range(1, round(DRIVE / PERIOD)):
            self.sim.advance(now := step * PERIOD)
            if judging.due(now):
                self.monitor.tick(now)
            if now > self.held_until:
                self.stick, self.held_until = self._choose(), now + self.chance.uniform(1, 10)
        return self.seconds, self.states

    def _choose(self):
        """Mostly forwards, at a fifth of its speed or more; and back towards the middle."""
        chance, limits, at = self.chance, self.rover.limits, self.truth
        if math.hypot(at.x, at.y) > FENCE:
            off = wrap(math.atan2(-at.y, -at.x) - at.yaw)
            sense = 1 if abs(off) < math.pi / 2 else -1
            return m.Motion(sense * limits.speed, math.sin(off) / 3)
        share = chance.uniform(0.2, 1)
        match chance.choices(("ahead", "fast", "back", "spin", "stop"), (10, 2, 3, 2, 1))[0]:
            case "stop":
                return m.Motion()
            case "spin" if limits.spin_rate:
                return m.Motion(
                    spin=chance.choice((-1, 1)) * share * math.radians(limits.spin_rate)
                )
            case kind:
                top = {"fast": limits.fast_speed, "back": -limits.speed}.get(kind, limits.speed)
                bend = chance.choice((0, chance.uniform(-1, 1))) / limits.turning_radius
                return m.Motion(share * top, bend, fast=kind == "fast")

    def _servo(self, part, wheel, mode):
        row = self.sim.servos.rows[self.sim.model.actuator(f"r1/{part}/{wheel.place}").id]
        row[servos.MODE], row[servos.SPEED_LIMIT] = mode, row[servos.FREE_SPEED]
        return row

    def _sample(self, now, history, step):
        read, stick = self.sensors.read(history, step), self.stick
        angles = [0.0] * len(self.wheels)
        for k, angle in zip(self.steering, read["steering_wheel_encoder"], strict=True):
            angles[k] = angle
        turning = (read.get(key, []) for key in ("motor_encoder", "hall", "wheel_encoder"))
        linkage = read["suspension"], read["suspension_rate"]
        wheels = m.Wheels(*turning, read["current"], [], angles, angles, *linkage, t=now)
        wheels.speed_setpoint = self.asked
        imu = m.Imu(read["gyro"], read["accelerometer"], t=now)
        self.mobility.now = now
        motion = stick.speed, stick.curvature, stick.spin, stick.fast
        self.mobility.on_command(m.Command(*motion, "operator", now + 1, t=now))
        for actor in (self.monitor, self.mobility):
            actor.on_imu(imu)
            actor.on_wheels(wheels)

    def _say(self, message):
        if isinstance(message, m.Odometry):
            self.monitor.on_odometry(message)
        elif isinstance(message, m.Entrapment):
            self.states.append(message.state)
        else:
            self.asked = message.speed
            for row, speed in zip(self.wheels, message.speed, strict=True):
                row[servos.TARGET] = speed
            for k, row in self.steering.items():
                row[servos.TARGET] = message.steering[k]

    def _hear(self, topic, payload):
        if topic == b"r1/fix":
            self.monitor.on_fix(msgspec.msgpack.decode(payload, type=m.PoseFix))
        elif topic == b"r1/truth":
            self.truth = msgspec.msgpack.decode(payload, type=m.Truth)
            self.seconds += 0.5 * in_motion(self.truth)


def in_motion(truth):
    return truth.speed > 0.05 or abs(truth.yaw_rate) > 0.05


def bare(folder, model, seed, noise):
    path = write_mission(folder, [], model=model, rest=GROUND)
    blind = ["rover.r1.sensors.depth.rate=0", *noisier(path, noise)]
    return Bare(load_mission(path, blind, seed=seed)).run()


def whole(folder, model, seed, noise):
    chance = random.Random(seed)
    goals = [[round(chance.uniform(-r, r), 1) for r in (FENCE, FENCE, 180)] for _ in range(40)]
    path = write_mission(folder, goals, model=model, rest=GROUND)
    run = Watched(load_mission(path, noisier(path, noise), seed=seed))
    run.run_until(lambda: run.supervisor.ending or run.needs_an_operator(), DRIVE)
    seconds = sum(map(in_motion, run.heard["truth"])) * period(m.Truth)
    return seconds, [each.state for each in run.heard["entrapment"]]


def measure(folder, drive, hours, seed):
    """The rovers take turns, and every other drive of each has its fix noise doubled."""
    seconds, declared = Counter(), Counter()
    while seconds.total() < hours * 3600:
        model, noise = list(TRAPS)[seed % 2], 1 + seed // 2 % 2
        moved, states = drive(folder, model, seed, noise)
        onsets = sum(b == "entrapped" != a for a, b in itertools.pairwise(states))
        seconds[model] += moved
        declared[model] += onsets
        print(f"seed {seed}: {model} {moved:.0f} s, {onsets}", file=sys.stderr, flush=True)
        seed += 1
    return [(drive.__name__, k, f"{seconds[k] / 3600:.2f}", declared[k]) for k in seconds]


def main(hours=10.0, first=1000):
    with scratch() as folder:
        rows = measure(folder, bare, hours, int(first))
        rows += measure(folder, whole, hours * WHOLE_SHARE, int(first))
    table(("Rig", "Rover", "Hours in motion", "Declared"), rows)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
