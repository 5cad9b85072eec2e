"""Calibration: the factor values that agree with what was observed."""

from farm.strategies.calibrate._strategy import Calibrate

__all__ = ["Calibrate"]
