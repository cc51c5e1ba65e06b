"""The driver for VESC motor controllers."""
