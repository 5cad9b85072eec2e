"""What to run next. Strategies load on demand, since some bring heavy libraries."""

from farm.strategies._kinds import check_storable, design_in, from_settings, from_store

__all__ = ["check_storable", "design_in", "from_settings", "from_store"]
