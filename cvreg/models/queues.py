"""Two queues with known steady states: Sklenar's G/G/1, and the Arena study's M/M/c.

Their ``exact()`` comes from queueing theory and uses no simulation, so it can judge one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache, partial
from math import exp, inf
from typing import TYPE_CHECKING, Any

import numpy as np

from cvreg.errors import CvregError, check_count, warn
from cvreg.models.event_model import EventModel
from cvreg.sim import Simulation, waiting_times

if TYPE_CHECKING:
    from cvreg.streams import Streams


@dataclass(frozen=True, kw_only=True)
class GG1:
    """One server and any distributions, from empty until the last customer leaves.

    The defaults are the control-variate example of Sklenar, *Teaching variance reduction
    in Matlab*. The responses are ``wait`` and ``queue_length``; the streams are
    ``interarrival`` and ``service``. It also runs with ``vectorized=True``.

    Parameters
    ----------
    interarrival, service
        A SciPy distribution, or a tuple: ``("exponential", mean)``, ``("uniform", low,
        high)``, ``("triangular", left, mode, right)``, ``("gamma", shape, scale)``,
        ``("lognormal", mean, sigma)`` or ``("constant", time)``.
    customers
        The length of a run.

    Examples
    --------
    >>> import cvreg
    >>> model = GG1(interarrival=("exponential", 5), service=("exponential", 1.5))
    >>> sorted(model(cvreg.Streams(seed=1)))
    ['queue_length', 'wait']
    >>> round(model.exact()["wait"], 4)
    0.6429
    """

    interarrival: Any = ("uniform", 1, 3)
    service: Any = ("uniform", 1, 2)
    customers: int = 50_000

    def __post_init__(self) -> None:
        check_count("customers", self.customers)
        if self.load >= 1:
            warn(
                f"The queue is unstable: its load is {self.load:.4g}, so waits grow with the "
                "number of customers and estimate no steady state."
            )

    def __call__(self, rng: Streams) -> dict[str, Any]:
        intervals = _draw(rng, "interarrival", self.interarrival, self.customers)
        services = _draw(rng, "service", self.service, self.customers)
        waits = waiting_times(intervals, services)
        duration = intervals.sum(axis=-1) + waits[..., -1] + services[..., -1]
        return {"wait": waits.mean(axis=-1), "queue_length": waits.sum(axis=-1) / duration}

    @property
    def load(self) -> float:
        """The mean service time over the mean interarrival time."""
        interarrival, service = self._distributions()
        return float(service.mean() / interarrival.mean())

    def exact(self) -> dict[str, float]:
        """The steady-state means, which short runs from empty fall below.

        They are computed on a grid: to about five digits, or four for a discrete distribution.
        """
        check_stable(self.load)
        interarrival, service = self._distributions()
        wait = gg1_wait(interarrival, service)
        return {"wait": wait, "queue_length": wait / float(interarrival.mean())}

    def _distributions(self) -> tuple[Any, Any]:
        return _as_scipy("interarrival", self.interarrival), _as_scipy("service", self.service)


@dataclass(frozen=True, kw_only=True)
class MMC(EventModel):
    """An M/M/c queue whose first customer arrives at time zero, as in Arena.

    The defaults are the Arena study's day, in hours. The responses are ``wait``, over
    the customers who started service, and ``queue_length``; the streams are
    ``interarrival`` and ``service``.

    Parameters
    ----------
    servers
        The number of servers.
    interarrival, service
        Mean times, not rates.
    length, warmup
        When a run ends, and when its statistics start.

    Examples
    --------
    >>> import cvreg
    >>> sorted(MMC(servers=2, service=5)(cvreg.Streams(seed=1)))
    ['queue_length', 'wait']
    >>> round(MMC(interarrival=1, service=0.9).exact()["wait"], 6)
    8.1
    """

    servers: int = 1
    interarrival: float = 5.0
    service: float = 2.0
    length: float = 24.0
    warmup: float = 0.0

    responses = ("wait", "queue_length")

    def __post_init__(self) -> None:
        check_count("servers", self.servers)
        self._check("interarrival", "service")

    def build(self, sim: Simulation) -> None:
        """Set the queue up on `sim`, as the station ``desk``."""
        interarrival = partial(sim.rng["interarrival"].exponential, self.interarrival)
        service = partial(sim.rng["service"].exponential, self.service)
        desk = sim.station("desk", channels=self.servers, service=service)
        sim.arrivals(interarrival, desk.arrive, first=0)
        sim.alias(wait="desk_wait", queue_length="desk_queue_length")

    def exact(self) -> dict[str, float]:
        """The steady-state means. A run as short as the default one falls well below them."""
        offered = self.service / self.interarrival
        check_stable(offered / self.servers)
        wait = erlang_c(self.servers, offered) * self.service / (self.servers - offered)
        return {"wait": wait, "queue_length": wait / self.interarrival}


# ---- Distributions as fields: ``("uniform", 1, 3)``, or one of SciPy's ----

# The SciPy distribution of a stream's method, from that method's arguments.
_IN_SCIPY: dict[str, Any] = {
    "constant": lambda stats, value: stats.uniform(value, value * 1e-12),
    "exponential": lambda stats, scale: stats.expon(scale=scale),
    "gamma": lambda stats, shape, scale: stats.gamma(shape, scale=scale),
    "lognormal": lambda stats, mean, sigma: stats.lognorm(sigma, scale=exp(mean)),
    "triangular": lambda stats, left, mode, right: stats.triang(
        (mode - left) / (right - left), left, right - left
    ),
    "uniform": lambda stats, low, high: stats.uniform(low, high - low),
}


def _draw(rng: Streams, name: str, distribution: Any, size: int) -> np.ndarray:
    """`size` values of `distribution` from the stream `name`."""
    if not isinstance(distribution, tuple):
        return rng[name].draw(distribution, size=size)
    if distribution[0] == "constant":
        return np.full((*rng.shape, size), float(distribution[1]))
    return getattr(rng[name], distribution[0])(*distribution[1:], size=size)


def _as_scipy(name: str, distribution: Any) -> Any:
    """`distribution` as one of SciPy's, if it is one of times with a finite mean."""
    try:
        frozen = _frozen(distribution) if isinstance(distribution, tuple) else distribution
        with np.errstate(all="ignore"):
            if frozen.support()[0] >= 0 and 0 < frozen.mean() < inf:
                return frozen
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        pass
    raise CvregError(
        f"{name} must be a distribution of times with a finite mean and no negative values: "
        "('exponential', mean), ('uniform', low, high), ('triangular', left, mode, right), "
        "('gamma', shape, scale), ('lognormal', mean, sigma), ('constant', time), or a SciPy "
        f"distribution; got {distribution!r}."
    )


@lru_cache(maxsize=64)
def _frozen(distribution: tuple[Any, ...]) -> Any:
    from scipy import stats

    return _IN_SCIPY[distribution[0]](stats, *distribution[1:])


# ---- Steady-state answers ----

_GRID = 2**20


def check_stable(load: float) -> None:
    if load >= 1:
        raise CvregError(
            f"The load is {load:.4g}, so the queue grows without end and has no steady state. "
            "Shorten the service time, or lengthen the interarrival time."
        )


def erlang_c(servers: int, offered: float) -> float:
    """The probability of having to wait in an M/M/c queue, by Erlang's recursion."""
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = offered * blocked / (count + offered * blocked)
    return blocked / (1 - offered / servers * (1 - blocked))


def gg1_wait(interarrival: Any, service: Any) -> float:
    """The mean wait in a stable G/G/1 queue, from two SciPy distributions.

    By Spitzer's identity it is the sum of k·c[k] over k > 0, where c holds the coefficients
    of -log(1 - φ(z)) and φ generates service - interarrival, here on a fine grid. Dividing
    1 - φ(z) by 1 - 1/z removes its zero at z = 1 and changes no positive power.
    """
    drift = interarrival.mean() - service.mean()
    variance = interarrival.var() + service.var()
    reach = 2 * max(interarrival.isf(1e-10), service.isf(1e-10)) + 20 * variance / drift
    if not reach < 2e3 * min(interarrival.mean(), service.mean()):
        raise CvregError(
            "The steady state cannot be computed accurately: the load is too near 1, or a "
            "tail is too heavy. Estimate it from long runs."
        )
    step, half = 2 * reach / _GRID, _GRID // 2
    gaps, services = (
        np.fft.rfft(_masses(distribution, step), _GRID) for distribution in (interarrival, service)
    )
    quotient = np.empty(half + 1, dtype=complex)
    quotient[0] = drift / step
    inverse_z = np.exp(2j * np.pi * np.arange(1, half + 1) / _GRID)
    quotient[1:] = (1 - (services * gaps.conj())[1:]) / (1 - inverse_z)
    coefficients = -np.fft.irfft(np.log(quotient))[:half]
    return float(np.maximum(0.0, step * (np.arange(half) @ coefficients)))


def _masses(distribution: Any, step: float) -> np.ndarray:
    """The distribution on multiples of `step`, nudged so that it keeps its mean."""
    points = np.arange(_GRID // 2)
    masses = np.diff(distribution.cdf((points + 0.5) * step), prepend=0.0)
    masses /= masses.sum()
    shift = distribution.mean() / step - points @ masses
    return masses - shift * np.diff(masses, prepend=0.0)
