"""The `recorder` actor: writes every message to the recording, and reports a failing disk."""

from grouser.actors.base import Actor, Context
from grouser.bus.codec import Frames


class Recorder(Actor):
    """Nothing depends on it: if it dies, or the disk fills, the rover drives on."""

    needs = ("recording",)
    rate_hz = 10

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert context.tape is not None
        self.recording = context.tape
        self.error = ""

    def on_frames(self, batch: list[Frames]) -> None:
        self.recording.record(self.now, batch)

    def tick(self, now: float) -> None:
        self.recording.record(now, [])
        if self.recording.error and not self.error:
            self.log.warning("recording has stopped", error=self.recording.error)
        elif self.error and not self.recording.error:
            self.log.info("recording again", messages_lost=self.recording.dropped)
        self.error = self.recording.error

    def stop(self) -> None:
        self.recording.close()
        super().stop()
