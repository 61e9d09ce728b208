"""From light to powers: spectra, harmonics, depletion, diffraction orders and far fields."""
