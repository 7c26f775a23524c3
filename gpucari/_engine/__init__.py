"""Cutting a comparison into chunks, and running them on threads or Dask workers."""
