"""The g-formula for exposures that change over time."""
