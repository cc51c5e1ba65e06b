"""Fault detection, isolation and mitigation (after Sini et al. 2022)."""
