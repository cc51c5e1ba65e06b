"""Fault injection campaigns: many lockstep runs, judged by the truth."""
