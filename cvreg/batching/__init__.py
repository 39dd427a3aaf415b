"""One long series in, independent batch means out."""

from cvreg.batching.procedure import Batches, Batching
from cvreg.batching.recorder import BatchMeans

__all__ = ["BatchMeans", "Batches", "Batching"]
