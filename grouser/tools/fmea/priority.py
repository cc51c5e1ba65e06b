"""Action Priority, by the rule of the AIAG and VDA handbook of 2019."""

from typing import Final, Literal

Priority = Literal["L", "M", "H"]

NEVER: Final = 11

STEPS: Final = (
    # From this severity and this occurrence, the detection ratings at which M and H begin.
    (9, 6, 1, 1),
    (9, 4, 1, 2),
    (9, 2, 5, 7),
    (7, 8, 1, 1),
    (7, 6, 1, 2),
    (7, 4, 1, 7),
    (7, 2, 5, NEVER),
    (4, 8, 1, 5),
    (4, 6, 2, NEVER),
    (4, 4, 7, NEVER),
    (2, 8, 5, NEVER),
)


def action_priority(severity: int, occurrence: int, detection: int) -> Priority:
    """Each rating is from 1 to 10. The priority never falls as one of them rises."""
    reached = [step for step in STEPS if severity >= step[0] and occurrence >= step[1]]
    if any(detection >= high for *_, high in reached):
        return "H"
    return "M" if any(detection >= medium for *_, medium, _ in reached) else "L"
