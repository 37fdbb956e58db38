"""Files and zarr stores that are whole at every moment, and that are checked as they are read."""
