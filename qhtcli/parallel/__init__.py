"""A `map` over this process, local processes or a Dask cluster."""
