"""The public fitters, Fit, and model checks."""
