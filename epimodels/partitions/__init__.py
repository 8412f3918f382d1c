"""Fits to data held in partitions: each yields its sums, and the solver sees only those."""
