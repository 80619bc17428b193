"""A fit as one netCDF file: the groups of its trace, and one more for the data and declaration."""
