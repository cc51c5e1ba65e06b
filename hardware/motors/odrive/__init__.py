"""The driver for ODrive motor controllers."""
