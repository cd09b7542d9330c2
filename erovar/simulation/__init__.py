"""Simulated light curves: cadences to observe with, and scenarios to observe."""
