"""Workers: Dask on this machine, under a running scheduler, or in batch jobs."""
