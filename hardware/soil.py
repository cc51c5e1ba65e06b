"""A soft soil's file: Bekker's pressure-sinkage constants, and its strength in shear."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from grouser import configs
from grouser.common import settings
from grouser.common.settings import NonNegative, Number, Positive, Settings


class Soil(Settings, frozen=True, kw_only=True):
    """In newtons, metres and degrees. Tables often give kilonewtons and millimetres.

    The pressure under a plate of width b at depth z is (k_c / b + k_phi) z^n. The greatest stress
    on a wheel is at c1 + c2 * slip of its contact angle.
    """

    version: Literal[1] = 1
    sinkage_exponent: Annotated[float, Meta(ge=0.1, le=3)]
    cohesive_modulus: Number
    frictional_modulus: Positive
    cohesion: NonNegative
    friction_angle: Annotated[float, Meta(ge=0, le=60)]
    shear_deformation: Annotated[float, Meta(gt=0, le=0.5)]
    peak_stress: tuple[Positive, Number] = (0.18, 0.32)

    def stiffness(self, width: float) -> float:
        """k_c / b + k_phi. Wong's k1 and k2 are this for one width (Setterfield 2011, 2.12-13)."""
        return self.cohesive_modulus / width + self.frictional_modulus


def load_soil(name: str | Path) -> Soil:
    """A bundled soil by its name, or a file. Raises `BadInput`."""
    return check_soil(settings.Document(configs.bundled("soils").get(str(name)) or Path(name)))


def check_soil(document: settings.Document) -> Soil:
    with document.checking():
        soil = settings.convert(document.data, Soil)
        c1, c2 = soil.peak_stress
        if not (c1 < 1 and 0 < c1 + c2 < 1):
            cause = "it puts the greatest stress outside the contact"
            raise settings.Invalid(("peak_stress",), cause, "Keep c1 and c1 + c2 between 0 and 1.")
    return soil
