"""The loop between the strategy, the store and a pool of workers. It knows no Dask."""
