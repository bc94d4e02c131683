"""Where chunks of trials are computed: in this process, in local workers, or on Dask."""
