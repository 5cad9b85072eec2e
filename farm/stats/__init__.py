"""Summaries of runs by point, and Student's intervals: arrays in, arrays out."""
