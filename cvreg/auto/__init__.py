"""``auto()``: arrays in, adjustments out.

`method` joins the steps: `candidates` and `dynamics` turn the runs' traces into controls,
`shrinkage` and `adjustment` fit their slopes, and `unseen` allows for what no run has shown.
Everything is cross-fitted. A unit is adjusted by what was fitted on the other folds, so that the
spread of the adjusted values includes the errors of learning.
"""
