"""Frames to clean, typed columns."""
