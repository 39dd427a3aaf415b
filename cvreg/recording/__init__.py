"""What a draw leaves behind, whether a named stream made it or a model's own generator.

A control is a sum of ``value - mean``, so all that is recorded starts from a draw's distribution:

``distributions``, ``families``
    The one table. A row has a distribution's mean, variance, tail and inverse.
``frozen``, ``choices``
    The same answers for any SciPy object, and for a choice from a list.
``sums``, ``rare``
    Each input's totals, and the unlikely outcomes that it has and has not shown.
``trace``, ``states``
    The same totals by segment of the run and weighted by its state, for ``auto()``.
"""
