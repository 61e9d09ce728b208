"""Figures, from arrays and fields."""
