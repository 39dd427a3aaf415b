"""The systems of five publications, with their published parameters as defaults.

An instance is a model for `cvreg.replicate`. Those on the event loop also have
``build(sim)``, for `cvreg.steady_state`. ``exact()`` gives the known answers by response.
"""

from cvreg.models.ice_cream import IceCream
from cvreg.models.machine_repair import MachineRepair
from cvreg.models.production import JobShop, ProductionInventory
from cvreg.models.queues import GG1, MMC

__all__ = ["GG1", "MMC", "IceCream", "JobShop", "MachineRepair", "ProductionInventory"]
