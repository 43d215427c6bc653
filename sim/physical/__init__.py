"""The physical scene: an FMCW radar in a world of scatterers, down to its ADC samples."""
