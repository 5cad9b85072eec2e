"""Loads the user's model, packs it, and calls it in a process of its own. It knows no Dask."""
