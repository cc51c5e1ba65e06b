"""Tools for recordings and live buses: export, playback, listening and viewers."""
