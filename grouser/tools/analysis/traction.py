"""The traction estimator run over a recording, as the actor runs it on board."""

from dataclasses import dataclass

from grouser.actors.base import Briefing
from grouser.actors.traction.estimator import Estimator
from grouser.actors.traction.learning import Learner
from grouser.actors.traction.parameters import Parameters
from grouser.bus.codec import Inbox
from grouser.bus.messages import Faults, Imu, Pose, Traction, Truth, Wheels
from grouser.bus.recording.file import Recording
from grouser.supervisor.report.series import TractionSeries


@dataclass(frozen=True)
class Study:
    series: TractionSeries
    last: Traction | None


def study(recording: Recording, briefing: Briefing) -> Study:
    """The recording's truth, if it has any, is only kept beside the estimates for comparison."""
    rover, inbox = briefing.rover, Inbox()
    wanted = {
        inbox.expect(briefing.name, kind, len(rover.wheels))
        for kind in (Wheels, Imu, Pose, Faults, Truth)
    }
    estimator, learner = Estimator(parameters := Parameters.of(rover)), Learner(parameters)
    series = TractionSeries(len(rover.wheels))
    last = None
    for _, channel, payload in recording:
        if (topic := channel.topic.encode()) not in wanted:
            continue
        for _, _, message in inbox.read([(topic, payload)]):
            if isinstance(message, Truth):
                series.add(message)
            elif isinstance(message, Imu):
                estimator.imu = message
            elif isinstance(message, Pose):
                estimator.pose = message
            elif isinstance(message, Faults):
                estimator.distrust(message)
            elif isinstance(message, Wheels) and (estimate := estimator.step(message)):
                learner.add(estimate)
                series.add(last := estimate)
    series.model = learner.model()
    series.model.t, series.model.seq = last.t if last else 0.0, 0
    return Study(series, last)
