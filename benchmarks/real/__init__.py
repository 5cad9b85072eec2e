"""Accuracy and honesty on real simulators, whose runs are skewed, mostly zero or two-peaked."""
