"""Inverse-probability weights that know they were estimated."""
