"""The first home of the strategy's protocol, kept for the programs that import it from here."""

from farm.core.strategy import Choice, Stop, Strategy

__all__ = ["Choice", "Stop", "Strategy"]
