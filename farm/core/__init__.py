"""The data of an experiment, and the protocol of a strategy. It knows no files and no Dask.

An `Experiment` says what is to be run. The `Ledger` keeps its books, and changes as runs are
planned and finish. A `History` is a snapshot of the ledger: strategies, analyses and the report
read runs from it, and `History.usable` is the one rule for which runs count for an output.
"""
