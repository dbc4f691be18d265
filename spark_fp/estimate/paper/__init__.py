"""The estimator of Ganguly's paper, to the letter, at scaled-down constants."""
