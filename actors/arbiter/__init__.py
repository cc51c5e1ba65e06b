"""Who is in control: the emergency stop, the operator or autonomy."""
