"""Formulas, files, groups and Dask."""
