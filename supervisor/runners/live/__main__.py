"""The entry point of the supervisor's children, with the arguments MODULE, CHANNEL and PLAN."""

import gc
import os
import sys
from importlib import import_module

from grouser.supervisor.runners.live.control_channel import WARMING_THRESHOLD

if __name__ == "__main__":
    gc.set_threshold(WARMING_THRESHOLD)
    import_module(f"{__package__}.{sys.argv.pop(1)}").main()
    os._exit(0)  # unloading numba takes a noticeable time, and nothing needs it done
