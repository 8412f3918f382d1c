"""Formulas to design matrices, for the fitted rows and for new ones."""
