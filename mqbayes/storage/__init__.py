"""The saved format: one NetCDF file, described in docs/files.md."""
