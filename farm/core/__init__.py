"""The data of an experiment."""
