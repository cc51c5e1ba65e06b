"""Puts every message on the tape, and says when the disk will not take them."""

from grouser.actors.base import Actor, Context
from grouser.bus.codec import Frames


class Recorder(Actor):
    """Nothing depends on it: if it dies, or the disk fills, the rover drives on."""

    needs = ("tape",)
    rate_hz = 10

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert context.tape is not None
        self.tape = context.tape
        self.error = ""

    def on_frames(self, batch: list[Frames]) -> None:
        self.tape.record(self.now, batch)

    def tick(self, now: float) -> None:
        self.tape.record(now, [])
        if self.tape.error and not self.error:
            self.log.warning("recording has stopped", error=self.tape.error)
        elif self.error and not self.tape.error:
            self.log.info("recording again", messages_lost=self.tape.dropped)
        self.error = self.tape.error

    def stop(self) -> None:
        self.tape.close()
        super().stop()
