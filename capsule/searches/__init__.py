"""Searches along one parameter, for resonance peaks and for the boundaries between regimes."""
