"""Results: their names and units, the zarr store, the summary and the accessor."""
