"""Log-likelihoods and their derivatives, on arrays only."""
