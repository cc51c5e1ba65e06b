"""What the ground gives each wheel, and what that says about the soil."""
