"""Every message on the bus. SI units and radians; x forward or east, y left or north, z up."""

# ruff: noqa: F403
from grouser.bus.messages.articulating import *
from grouser.bus.messages.base import *
from grouser.bus.messages.faults import *
from grouser.bus.messages.feeding import *
from grouser.bus.messages.linking import *
from grouser.bus.messages.locating import *
from grouser.bus.messages.moving import *
from grouser.bus.messages.navigating import *
from grouser.bus.messages.operating import *
from grouser.bus.messages.reasons import *
from grouser.bus.messages.rescue import *
from grouser.bus.messages.sensing import *
from grouser.bus.messages.supervising import *
from grouser.bus.messages.traction import *
from grouser.bus.messages.truth import *
