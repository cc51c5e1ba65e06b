"""Failure mode and effect analysis: a worksheet, and what a campaign measures for it."""
