"""Data of any kind and a formula in, independent units out: one sample for each fit to be made.

The steps are `sources.open_data`, `observations.observe` and `reduction.reduce_to_units`.
"""
