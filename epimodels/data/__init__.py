"""Files and frames to clean, typed columns."""
