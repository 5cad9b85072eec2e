"""Calibration beside known posteriors, known truths and pyABC."""
