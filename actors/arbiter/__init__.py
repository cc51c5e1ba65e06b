"""The arbiter: chooses among the emergency stop, the operator and autonomy."""
