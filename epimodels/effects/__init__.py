"""Contrasts, interaction, standardization and the causal tools around them."""
