"""The first names of the strategy's protocol, kept for the programs that import them."""

from farm.core.strategy import Proposal as Choice
from farm.core.strategy import Stop, Strategy

__all__ = ["Choice", "Stop", "Strategy"]
