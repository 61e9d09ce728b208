"""Modes, fields and spectra, as the user sees them."""
