"""A radar that moves: its own velocity, and the folds of the still things that it passes."""
