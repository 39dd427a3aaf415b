"""Turn a model as it stands into one that `replicate` can run.

`model` is the way in. The other files do three jobs:

- **Calling the model.** `targets` calls a function, and `files` a script or notebook that `texts`
  has read. `settings` and `overrides` change its constants, and `process` contains its effects.
- **Recording its draws.** In each `run`, `wrappers` intercept the generators, `listener` and
  `draws` note what is drawn, and `inputs` turns that into controls. `supplier` may provide the
  numbers instead. `pilots` make the `plan` that all runs follow.
- **Reading its results.** `responses` finds the numbers in a result, `scripts` tells them from a
  script's constants, and `statistics` measures resources. `survey` decides which to report.
"""

from cvreg.adoption.model import AdoptedModel, adopt

__all__ = ["AdoptedModel", "adopt"]
