"""Designs that lower a weighted integral of the metamodels' variances."""
