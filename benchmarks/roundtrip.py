"""A round trip between two processes: wheel readings out, a wheel command back.

Ours is two actors in the live working loop, encoding, validating, journalling and sending health.
pyzmq and Zenoh carry the same bytes over the same kind of socket, and decode nothing.
"""

import json
import multiprocessing
import statistics
import time

import zmq

from benchmarks.common import scratch, table
from grouser.actors.base import Actor
from grouser.actors.host import Host, inbox_for
from grouser.bus.clock import RunClock
from grouser.bus.codec import encode
from grouser.bus.messages import WheelCommand, Wheels
from grouser.bus.sockets import Publisher, Subscriber
from grouser.configs import bundled
from grouser.supervisor.mission.loading import load_mission
from grouser.supervisor.runners.live.actor_process import work

TRIPS = 2000
ROUNDS = 31

SIX, THREE = [0.1234] * 6, [0.1234] * 3


def readings():
    return Wheels(SIX, SIX, SIX, SIX, [True] * 6, SIX, SIX, THREE, THREE)


def command():
    return WheelCommand(SIX, SIX, 1.0, "running")


OUT, BACK = encode(readings()), encode(command())


class Stopwatch:
    def __init__(self):
        self.marks = []

    def lap(self):
        """Returns whether to go on."""
        self.marks.append(time.perf_counter())
        return len(self.marks) <= TRIPS

    def median(self):
        return statistics.median(b - a for a, b in zip(self.marks, self.marks[1:], strict=False))


class Echo(Actor):
    inputs, outputs = (Wheels,), (WheelCommand,)

    def on_wheels(self, wheels):
        self.publish(command())


class Caller(Actor):
    inputs, outputs = (WheelCommand,), (Wheels,)

    def on_wheel_command(self, _):
        self.finished = not self.stopwatch.lap()
        self.publish(readings())


def actors(mine, theirs, stopwatch):
    kind, name, other = (Caller, "caller", "echo") if stopwatch else (Echo, "echo", "caller")
    briefing = load_mission(bundled("missions")["demo"]).rovers[0]
    publisher = Publisher(bind=f"ipc://{mine}")
    subscriber = Subscriber(name, inbox_for(kind, briefing).topics, connect=[f"ipc://{theirs}"])
    publisher.await_readers([other], 30)
    clock = RunClock()
    host = Host(kind, name, briefing, send=publisher.send, now=clock.now())
    if stopwatch:
        host.actor.stopwatch = stopwatch
        time.sleep(0.3)
        host.actor.publish(readings())
    work(host, subscriber, publisher, clock, [])


def pyzmq(mine, theirs, stopwatch):
    context = zmq.Context()
    publisher, subscriber = context.socket(zmq.PUB), context.socket(zmq.SUB)
    publisher.bind(f"ipc://{mine}")
    subscriber.connect(f"ipc://{theirs}")
    subscriber.subscribe(b"r1/")
    frames = [b"r1/wheels", OUT] if stopwatch else [b"r1/wheel_command", BACK]
    while stopwatch and not subscriber.poll(300):
        publisher.send_multipart(frames)
    while True:
        subscriber.recv_multipart()
        if stopwatch and not stopwatch.lap():
            return
        publisher.send_multipart(frames)


def zenoh(mine, theirs, stopwatch):
    import zenoh

    config = zenoh.Config()
    config.insert_json5("scouting/multicast/enabled", "false")
    config.insert_json5("scouting/gossip/enabled", "false")
    config.insert_json5(
        "listen/endpoints", json.dumps([] if stopwatch else [f"unixsock-stream/{mine}"])
    )
    if stopwatch:
        while not theirs.exists():
            time.sleep(0.01)
        config.insert_json5("connect/endpoints", json.dumps([f"unixsock-stream/{theirs}"]))
    keys = ("r1/wheels", "r1/wheel_command")
    with zenoh.open(config) as session:
        publisher = session.declare_publisher(keys[not stopwatch], express=True)
        subscriber = session.declare_subscriber(keys[bool(stopwatch)])
        payload = OUT if stopwatch else BACK
        if stopwatch:
            time.sleep(0.5)
            publisher.put(payload)
        while True:
            subscriber.recv().payload.to_bytes()
            if stopwatch and not stopwatch.lap():
                return
            publisher.put(payload)


def time_the_caller(side, mine, theirs, results):
    stopwatch = Stopwatch()
    side(mine, theirs, stopwatch)
    results.put(stopwatch.median())


def measure(side, folder):
    context = multiprocessing.get_context("fork")
    folder.mkdir()
    results = context.Queue()
    a, b = folder / "a", folder / "b"
    processes = [
        context.Process(target=side, args=(a, b, None)),
        context.Process(target=time_the_caller, args=(side, b, a, results)),
    ]
    try:
        for process in processes:
            process.start()
        return results.get(timeout=60)
    finally:
        for process in processes:
            process.kill()
            process.join()


def main():
    sides = {"Grouser actors": actors, "bare pyzmq": pyzmq, "Zenoh": zenoh}
    with scratch() as folder:
        rounds = [
            [measure(side, folder / f"{side.__name__}{k}") for side in sides.values()]
            for k in range(ROUNDS)
        ]
    rows = []
    for index, name in enumerate(sides):
        ratios = [times[0] / times[index] for times in rounds]
        spread = f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        microseconds = 1e6 * statistics.median(times[index] for times in rounds)
        rows.append((name, f"{microseconds:.0f}", spread if index else ""))
    table(("Transport", "Median (us)", "Ours / theirs (range of rounds)"), rows)
