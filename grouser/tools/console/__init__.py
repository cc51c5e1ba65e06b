"""The console: one page for watching and operating a fleet, served by a process of its own."""
