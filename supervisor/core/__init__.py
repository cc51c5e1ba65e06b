"""The supervisor's logic: the permit to move, operators' orders and restarts."""

from grouser.supervisor.core.supervisor import Supervisor as Supervisor
