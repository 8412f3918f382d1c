"""How the data came to be, carried with them: a sampling design, imputations, weights."""
