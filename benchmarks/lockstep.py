"""Lockstep with every actor and the recorder, beside bare MuJoCo driving the same model."""

import statistics
import time

import mujoco
import numpy as np

from benchmarks.common import route, scratch, table
from grouser.common.jit import warm_up
from grouser.supervisor.mission.loading import load_mission
from grouser.supervisor.runners.lockstep import Lockstep
from grouser.supervisor.runs.folder import RunFolder

ROUNDS = 5


def lockstep(folder):
    return Lockstep(load_mission(route()), RunFolder.create(folder, "benchmark"))


def whole_stack(folder):
    runner = lockstep(folder)
    began = time.perf_counter()
    runner.run()
    return runner.now / (time.perf_counter() - began)


def tape_of_the_drive(folder):
    """The physics' state and the actuators' settings, once a second along the route."""
    runner = lockstep(folder)
    model, data = runner.simulator.model, runner.simulator.data
    snapshots = []
    while not runner.supervisor.ending:
        runner.run_until(lambda: runner.supervisor.ending, 1.0)
        state = np.empty(mujoco.mj_stateSize(model, mujoco.mjtState.mjSTATE_INTEGRATION))
        mujoco.mj_getState(model, data, state, mujoco.mjtState.mjSTATE_INTEGRATION)
        snapshots.append((state, model.actuator_biasprm.copy()))
    runner.shut_down()
    return model, data, snapshots


def bare_mujoco(model, data, snapshots):
    """From each of those states, a second of `mj_step` with no Python between the steps."""
    began = time.perf_counter()
    for state, gains in snapshots:
        model.actuator_biasprm[:] = gains
        mujoco.mj_setState(model, data, state, mujoco.mjtState.mjSTATE_INTEGRATION)
        mujoco.mj_step(model, data, nstep=round(1 / model.opt.timestep))
    return len(snapshots) / (time.perf_counter() - began)


def main():
    warm_up()
    with scratch() as folder:
        physics = tape_of_the_drive(folder / "recording")
        rounds = [(whole_stack(folder / str(k)), bare_mujoco(*physics)) for k in range(ROUNDS)]
    ours, bare = (statistics.median(column) for column in zip(*rounds, strict=True))
    row = (route().stem, f"{ours:.1f}", f"{bare:.1f}", f"{bare / ours:.1f}")
    table(("Mission", "Lockstep, x real time", "Bare MuJoCo, x real time", "Ratio"), [row])
