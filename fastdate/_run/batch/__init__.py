"""Many trees, pooling and Dask."""
