"""A result as CSV, NetCDF or Parquet."""
