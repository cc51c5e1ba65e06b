"""The protocol `marsokhod`: eight motor boards and a sensor board (Hakenberg 2008, chapter 3)."""
