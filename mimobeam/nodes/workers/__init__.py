"""Executors on which frames are searched and trials run: threads, processes or Dask."""
