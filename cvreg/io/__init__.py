"""Files to tables.

A file passes through the same steps whatever wrote it: bytes (`source`), a grid of cells
(`delimited` or `workbooks`), a layout that knows which cells are results (`layouts`), and typed
columns (`columns`). Each step writes down what it decided in one `Findings`.
"""

from cvreg.io.findings import Reading
from cvreg.io.reader import inspect, read

__all__ = ["Reading", "inspect", "read"]
