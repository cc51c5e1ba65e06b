"""The backlash model: a joint stays put while its motor crosses the play (Hakenberg 2008, 4.1)."""


def follow(motor: float, joint: float, backlash: float) -> float:
    """Where the joint is, now that the motor is here: the thesis's P."""
    return min(max(joint, motor - backlash), motor)


def taken_up(motor: float, joint: float, backlash: float) -> tuple[float, float]:
    """The share of the play that is behind the motor, going forwards and backwards: P+ and P-."""
    if not backlash:
        return 1.0, 1.0
    forwards = min(max((motor - joint) / backlash, 0.0), 1.0)
    return forwards, 1 - forwards
