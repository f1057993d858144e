"""Losses of a linear model's predictions, plus a built-in penalty."""
