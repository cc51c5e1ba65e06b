"""The emergency stop button, the lamp and the clutches' switches, as far as a rover has them."""

from typing import Final

from grouser.bus.clock import Repeat
from grouser.hardware.canbus import boards
from grouser.hardware.canbus.feedback import Feedback, Source
from grouser.hardware.canbus.frame import Frame, Stream
from grouser.hardware.spec.rover import Rover

SWITCHES_PERIOD: Final = 0.1


class Panel:
    """Without our board, it keeps the lamp's time itself, so that autonomy still waits out its
    warning; and it holds a press of a button that a DBC file describes until that is latched."""

    def __init__(self, rover: Rover, feedback: Feedback, lit_at: float | None = None) -> None:
        self._feedback = feedback
        self._fitted = rover.can.has_board("panel")
        if self._fitted:
            source = Source("the panel", f"frame {boards.PANEL_ID:#x}", boards.PERIOD)
            feedback.expect(boards.PANEL_ID, boards.PANEL.size, source)
        self._button = None
        if (layout := rover.can.layout) and "estop_button" in layout.fields:
            self._button = button = layout.fields["estop_button"][0]
            message = layout.messages[button.identifier]
            source = Source("the emergency stop button", message.name, message.period)
            feedback.expect(button.identifier, message.size, source)
        self._switching = Repeat(SWITCHES_PERIOD)
        self.pressed, self.lit_for = False, 0.0
        self.lit_at = lit_at
        """When the lamp that it does not have would have been lit."""

    def read(self, now: float) -> None:
        data = self._feedback.data
        if self._fitted:
            button, lit = boards.PANEL.unpack(data[boards.PANEL_ID])
            self.pressed, self.lit_for = button != 0, lit * boards.LAMP_STEP
            return
        self.lit_for = 0.0 if self.lit_at is None else max(now - self.lit_at, boards.LAMP_STEP)
        if (button := self._button) and self._feedback.fresh(now, button.identifier):
            self.pressed |= button.is_true(data[button.identifier])

    def switch(
        self, now: float, lamp: bool | None, clutches: int, acknowledge: bool
    ) -> list[Frame]:
        """With `lamp` None, it stays as it is. `clutches` has a bit for each that is to be open."""
        if self._fitted:
            switches = (self.lit_for > 0 if lamp is None else lamp, clutches, acknowledge)
            due = self._switching.due(now, switches)
            return [(boards.SWITCHES_ID, boards.SWITCHES.pack(*switches))] if due else []
        if lamp is not None and lamp == (self.lit_at is None):
            self.lit_at = now if lamp else None
        if acknowledge and (button := self._button):
            self.pressed = button.is_true(self._feedback.data[button.identifier])
        return []

    def traffic(self) -> list[Stream]:
        switches = Stream(boards.SWITCHES_ID, boards.SWITCHES.size, 1 / SWITCHES_PERIOD)
        return [switches] if self._fitted else []
