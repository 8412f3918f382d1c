"""Generalized linear models: their checks, predictions and averages."""
