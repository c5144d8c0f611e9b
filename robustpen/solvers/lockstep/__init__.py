"""Fits all folds of a tall table together, so that each pass over the rows serves them all."""
