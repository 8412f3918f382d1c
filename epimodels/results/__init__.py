"""Estimates, results and how they are shown."""
