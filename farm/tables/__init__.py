"""Runs that were done elsewhere: a result made from their table, and the runs to do next."""
