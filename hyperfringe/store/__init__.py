"""The Zarr store of results, and how it is built and published safely."""
