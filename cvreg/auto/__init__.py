"""Arrays in, adjustments out: controls learned from a run's trace, and their shrinkage.

Everything learned is cross-fitted. A unit is adjusted by what the other folds taught, so that
the spread of the adjusted values includes the errors of learning.
"""
