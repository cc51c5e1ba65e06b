"""The driver for motor controllers and sensors that a DBC file describes."""
