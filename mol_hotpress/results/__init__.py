"""Results: their names and units, the zarr store, the accessor and the exports."""
