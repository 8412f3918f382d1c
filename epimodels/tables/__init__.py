"""Closed-form measures from counts."""
