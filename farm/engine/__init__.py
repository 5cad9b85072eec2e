"""Carries out what a strategy decides."""
