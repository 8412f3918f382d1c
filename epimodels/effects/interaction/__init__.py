"""Two exposures together, on the additive and multiplicative scales."""
