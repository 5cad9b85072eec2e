"""Finding where in the region limits are met."""

from farm.strategies.threshold._strategy import Threshold

__all__ = ["Threshold"]
