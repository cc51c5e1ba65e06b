"""What `commands.forked` imports once, for all its commands."""

import gc

import grouser.supervisor.launch
import grouser.supervisor.operator
import grouser.supervisor.report.page
import grouser.supervisor.runners.lockstep
import grouser.supervisor.runners.replay  # noqa: F401
from grouser.actors import catalog
from grouser.common import jit

for name in catalog.names():
    catalog.actor_class(name)
jit.warm_up()
gc.freeze()
