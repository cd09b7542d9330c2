"""Figures. Only this package and the calibration report import matplotlib."""
