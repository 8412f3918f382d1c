"""Each scenario draws a data set and yields (label, estimate row, truth)."""
