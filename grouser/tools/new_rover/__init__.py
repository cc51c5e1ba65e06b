"""The files that `grouser new` writes: a rover, a mission and a campaign."""
