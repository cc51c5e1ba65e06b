"""The simulator's process. It keeps pace with the run's clock, and serves CAN."""

import math
import secrets
import select
from functools import partial
from typing import Final

import msgspec

from grouser.bus.clock import Every, RunClock
from grouser.bus.sockets import Publisher, flush_and_close_all
from grouser.hardware.sim import socketcand
from grouser.hardware.sim.simulator import Simulator
from grouser.supervisor.runners.live import control_channel
from grouser.supervisor.runners.live.control_channel import CLOSED, ControlChannel
from grouser.supervisor.runners.live.shared_world import AFTERMATH, SharedWorld, WorldPlan

STEP: Final = 0.01

MAX_LAG: Final = 0.2
"""If it is kept from running for longer, that time is skipped and not made up."""


def serve(
    channel: ControlChannel,
    simulator: Simulator,
    server: socketcand.SocketcandServer,
    publisher: Publisher,
    shared: SharedWorld | None,
) -> None:
    clock: RunClock | None = None
    end = math.inf
    tidying = Every(1.0)
    while simulator.now < end:
        if clock is None:
            select.select([channel], [], [])
        for note in channel.receive():
            match note:
                case ["go", epoch]:
                    clock = RunClock(epoch)
                case ["fault", rover, component, mode, active, size]:
                    simulator.set_fault(rover, component, mode, active=active, size=size)
                case [verb] if verb == CLOSED and clock is not None:
                    end = min(end, simulator.now + AFTERMATH)
                case _:
                    return
        if clock is None:
            continue
        if clock.now() - simulator.now > MAX_LAG:
            simulator.skip(clock.now() // STEP * STEP)
        due = simulator.now + STEP
        server.receive(simulator.now, max(0.0, due - clock.now()))
        if clock.now() >= due:
            simulator.advance(due)
            server.transmit(simulator.now)
            if shared:
                shared.serve(clock.now, simulator, server.address[1])
            if tidying.due(due):
                publisher.forget_readers()


def main() -> None:
    channel, plan = control_channel.join_supervisor()
    world = msgspec.msgpack.decode(plan, type=WorldPlan)
    mission, publisher, shared = world.mission, Publisher(bind=world.endpoint), None
    if world.shared_on:
        report = partial(channel.send, "visitor")
        shared = SharedWorld(mission, world.shared_on, secrets.randbits(32), report)

    def send(topic: bytes, payload: bytes) -> None:
        publisher.send(topic, payload)
        if shared:
            shared.send(topic, payload)

    simulator = Simulator(mission.world, mission.ground(), mission.placed(), mission.seed, send)
    simulator.advance(0.0)  # with setting the rovers down, this compiles every kernel that it uses
    wires = {name: rover.electronics.wire for name, rover in simulator.rovers.items()}
    quiet = socketcand.QUIET_ON_A_NETWORK if shared else socketcand.QUIET_AFTER_HANDSHAKE
    server = socketcand.SocketcandServer(wires, *world.can_server, quiet)
    control_channel.settle()
    channel.send("warm", server.address)
    serve(channel, simulator, server, publisher, shared)
    server.close()
    flush_and_close_all()
