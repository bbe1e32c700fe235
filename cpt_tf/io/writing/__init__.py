"""From columns to ROOT, HDF5 or Parquet."""
