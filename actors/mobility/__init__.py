"""Mobility control: turns a motion into each wheel's speed and angle, and back into odometry."""
