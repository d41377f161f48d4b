"""Files in and out: one module a format, one table of formats, and the Zarr store."""
