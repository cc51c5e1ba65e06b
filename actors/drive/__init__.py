"""The only actor that speaks to the motors."""
