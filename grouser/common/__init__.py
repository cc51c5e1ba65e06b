"""What every layer uses: errors, file readers with their limits, and small maths."""
