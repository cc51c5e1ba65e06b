"""The `traction` actor: runs the estimator, learner and control, and checkpoints the model."""

import msgspec

from grouser.actors.base import Actor, Context
from grouser.actors.traction.control import TractionControl
from grouser.actors.traction.estimator import Estimator
from grouser.actors.traction.learning import Cell, Learner
from grouser.actors.traction.parameters import Parameters
from grouser.bus.messages import Faults, Imu, Pose, Traction, TractionModel, Trim, Wheels


class Memory(msgspec.Struct):
    cells: list[Cell] = []
    soil_changes: int = 0


class TractionEstimator(Actor):
    """Estimates each wheel's slip, load, pull and torque, learns how they go together, and shares
    the work among the wheels."""

    inputs = (Wheels,)
    optional_inputs = (Imu, Pose, Faults)
    outputs = (Traction, TractionModel, Trim)
    rate_hz = 1

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        rover = Parameters.of(self.briefing.rover)
        self.memory = self.checkpoint.load(Memory) or Memory()
        self.estimator = Estimator(rover)
        self.learner = Learner(rover, self.memory.cells, self.memory.soil_changes)
        self.control = TractionControl(rover)
        self.warning = ""
        sensors = {"load cells": rover.sensors.load_cell, "velocimeter": rover.sensors.velocimeter}
        if lacking := [name for name, sensor in sensors.items() if sensor is None]:
            self.log.info(
                "traction is approximate, and no model is learned", lacking=", ".join(lacking)
            )

    def on_imu(self, imu: Imu) -> None:
        self.estimator.imu = imu

    def on_pose(self, pose: Pose) -> None:
        self.estimator.pose = pose

    def on_faults(self, faults: Faults) -> None:
        self.estimator.distrust(faults)

    def on_wheels(self, wheels: Wheels) -> None:
        if estimate := self.estimator.step(wheels):
            self.publish(estimate)
            self.learner.add(estimate)
            if factors := self.control.step(estimate, self.estimator, self.learner.soil):
                self.publish(Trim(factors, t=wheels.t))
            if estimate.warning not in ("", self.warning):
                slip = round(max(estimate.slip), 2)
                self.log.warning(f"the wheels are {estimate.warning}", slip=slip)
            self.warning = estimate.warning

    def tick(self, now: float) -> None:
        self.publish(self.learner.model())
        if (memory := Memory(self.learner.cells, self.learner.changes)) != self.memory:
            if memory.soil_changes != self.memory.soil_changes:
                self.log.warning("the soil has changed, so its model starts afresh")
            self.memory = memory
            self.checkpoint.save(memory)
