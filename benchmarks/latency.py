"""From a sensor frame to the motor frame that answers it, on a live Ardito with all its actors.

The rover has no simulator of its own. Emulated controllers serve it over socketcand, and it is fed
fixes and scans. Frames are timed at their end of the bus, and paired through the recording. Their
clock runs a little fast, so that frames fall in every phase of `drive`'s tick, as real ones would.
"""

import os
import threading
import time
from itertools import pairwise

import msgpack
import numpy as np
import zmq

from benchmarks.common import scratch, table
from grouser.bus.recording.file import Recording
from grouser.hardware.motors.odrive.frames import Command, frame_id
from grouser.supervisor.mission.loading import load_mission
from tests.support.files import write_mission
from tests.support.live import LiveRun
from tests.support.outside_bus import OutsideBus, flags_for

SPAN = 30.0
PACE = 1.004
SENSOR, MOTOR = frame_id(0, Command.GET_ENCODER_ESTIMATES), frame_id(0, Command.SET_INPUT_VEL)


class TimedBus(OutsideBus):
    """Notes when one wheel's frames pass, by their data."""

    def __init__(self, mission):
        self.feed = zmq.Context.instance().socket(zmq.PUB)
        self.feed.linger = 0
        self.feed.connect(f"ipc://{os.environ['GROUSER_RUNTIME_DIR']}/r1.feed")
        super().__init__(mission, self.pass_on)
        self.sensed, self.driven = {}, {}
        deliver = self.wire.from_host

        def from_host(identifier, data):
            if identifier == MOTOR:
                self.driven.setdefault(data, []).append(time.monotonic())
            return deliver(identifier, data)

        self.wire.from_host = from_host

    def pass_on(self, topic, payload):
        if topic in (b"r1/fix", b"r1/scan"):
            message = msgpack.unpackb(payload)
            message["monotonic"] = time.monotonic() - (self.simulator.now - message["t"])
            self.feed.send_multipart([topic, msgpack.packb(message)])

    def transmit(self):
        for data in (data for identifier, data in self.wire.to_host if identifier == SENSOR):
            self.sensed.setdefault(data, []).append(time.monotonic())
        super().transmit()


def delays(bus, recording, since):
    """For each tick that read the sensor: from frame to frame, and from that tick to the answer."""
    ticks = (msgpack.unpackb(e.payload) for e in recording if e.channel.topic == "r1/can")
    for tick, after in pairwise(ticks):
        read = [data for _, identifier, data in tick["received"] if identifier == SENSOR]
        answers = [(t, data) for t, each, data in after["sent"] if each == MOTOR and t > tick["t"]]
        if read and answers:
            sent, arrived = bus.sensed[read[-1]], bus.driven.get(answers[0][1], [])
            if sent[0] > since and len(sent) == len(arrived) == 1:  # data that repeats is no mark
                yield arrived[0] - sent[0], answers[0][0] - tick["t"]


def main():
    with scratch() as folder:
        mission = write_mission(folder, [(25, 0, 0)], rest='[world]\nterrain = "generated"')
        bus, over = TimedBus(load_mission(mission)), threading.Event()
        (server := threading.Thread(target=bus.serve, args=(over.is_set, PACE))).start()
        flags = *flags_for(bus.server.address[1]), "--set", 'rover.r1.feed.topics=["fix", "scan"]'
        try:
            with LiveRun(mission, folder / "run", *flags, topics=[b"r1/odometry"]) as run:
                run.until(lambda: run.last("r1/odometry").get("speed", 0) > 0.3, "it to drive")
                began, used = time.monotonic(), run.cpu_seconds()
                time.sleep(SPAN)
                share = (run.cpu_seconds() - used) / SPAN
        finally:
            over.set()
            server.join()
        found = 1e3 * np.array(list(delays(bus, Recording(folder / "run"), began)))
    names = ("Sensor frame to motor frame", "Of that, from `drive`'s reading to its answer")
    table(
        ("Span", "Median (ms)", "99th percentile (ms)"),
        [
            (name, *(f"{each:.1f}" for each in np.percentile(column, (50, 99))))
            for name, column in zip(names, found.T, strict=True)
        ],
    )
    print(f"\n{len(found)} frames. The rover's processes took {share:.0%} of a core.")
