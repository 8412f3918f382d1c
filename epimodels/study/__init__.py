"""Preparing a study's data for analysis."""
