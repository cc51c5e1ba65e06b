"""From a speed and a curvature to each wheel's speed and angle, and back."""
