"""Running jobs over many light curves."""
