"""The single-server queue without an event loop.

Lindley's recursion, ``wait[i] = max(0, wait[i - 1] + services[i - 1] - intervals[i])``,
is a random walk less its running minimum, so NumPy can do a whole run at once.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from cvreg.arrays.values import as_floats
from cvreg.errors import CvregError, warn

Floats = NDArray[np.float64]

_FALSE_ALARM = 0.005  # the chance of a warning in one call, as a stable queue's load nears 1


class GG1Result(NamedTuple):
    """What `gg1` returns: numbers for one run, arrays for several.

    Attributes
    ----------
    lq, wq
        Mean queue length over time, and mean wait before service.
    lq_max, wq_max
        The longest queue and the longest wait.
    duration
        The time of the last departure.
    l, w
        Mean number in the system, and mean time in it.
    rho
        The share of `duration` for which the server was busy.
    arrival_rate, service_rate
        Customers per unit of `duration`, and per unit of busy time.

    Examples
    --------
    >>> run = gg1(intervals=[2, 1, 6], services=[3, 2, 1])
    >>> run.lq, run.duration
    (0.2, 10.0)
    """

    lq: Any
    wq: Any
    lq_max: Any
    wq_max: Any
    duration: Any
    l: Any  # noqa: E741
    w: Any
    rho: Any
    arrival_rate: Any
    service_rate: Any


def gg1(intervals: ArrayLike, services: ArrayLike) -> GG1Result:
    """Simulate a first-come, first-served queue with one server, starting empty.

    The run ends at the last departure. The figures equal those of a `Station` fed the
    same times. A load that is 1 or more beyond what chance explains draws a warning.

    Parameters
    ----------
    intervals, services : array_like, shape (..., customers)
        The time before each arrival, and each customer's service time. Leading axes
        are separate runs. Durations count in seconds.

    Examples
    --------
    >>> run = gg1([2, 1, 6], [3, 2, 1])
    >>> run.lq, run.wq_max, run.duration, run.rho
    (0.2, 2.0, 10.0, 0.6)
    """
    intervals, services = _check_times(intervals, services)
    waits = _waits(intervals, services)
    arrivals = intervals.cumsum(axis=-1)
    customers = waits.shape[-1]
    waited, busy = waits.sum(axis=-1), services.sum(axis=-1)
    duration = arrivals[..., -1] + waits[..., -1] + services[..., -1]
    if (busy >= arrivals[..., -1]).any():
        _warn_if_unstable(intervals, services)
    with np.errstate(divide="ignore", invalid="ignore"):
        result = GG1Result(
            lq=waited / duration,
            wq=waited / customers,
            lq_max=_longest_queue(arrivals, arrivals + waits),
            wq_max=waits.max(axis=-1),
            duration=duration,
            l=(waited + busy) / duration,
            w=(waited + busy) / customers,
            rho=busy / duration,
            arrival_rate=customers / duration,
            service_rate=customers / busy,
        )
    return GG1Result(*(figure.item() for figure in result)) if waits.ndim == 1 else result


def waiting_times(intervals: ArrayLike, services: ArrayLike) -> Floats:
    """Each customer's wait before service, in the queue that `gg1` summarises.

    Examples
    --------
    >>> waiting_times([2, 1, 6], [3, 2, 1])
    array([0., 2., 0.])
    """
    return _waits(*_check_times(intervals, services))


def _waits(intervals: Floats, services: Floats) -> Floats:
    walk = np.zeros(intervals.shape)
    np.subtract(services[..., :-1], intervals[..., 1:], out=walk[..., 1:])
    np.cumsum(walk, axis=-1, out=walk)
    walk -= np.minimum.accumulate(walk, axis=-1)
    return walk


def _longest_queue(arrivals: Floats, starts: Floats) -> NDArray[np.int64]:
    """Bisect on the length: k wait at once if someone starts after k - 1 more arrive."""
    shape, customers = arrivals.shape[:-1], arrivals.shape[-1]
    longest = np.zeros(shape, dtype=np.int64).ravel()
    arrivals, starts = arrivals.reshape(-1, customers), starts.reshape(-1, customers)
    # Runs that share the bounds low <= longest <= high are tested together.
    groups: list[tuple[Any, ...]] = [(np.arange(longest.size), arrivals, starts, 0, customers)]
    while groups:
        runs, arrivals, starts, low, high = groups.pop()
        if low == high:
            longest[runs] = low
            continue
        length = min((low + high + 1) // 2, 2 * low + 1)  # most queues are short
        reached = (starts[:, : customers - length + 1] > arrivals[:, length - 1 :]).any(axis=1)
        for chosen, bounds in ((reached, (length, high)), (~reached, (low, length - 1))):
            if chosen.all():
                groups.append((runs, arrivals, starts, *bounds))
                break
            if chosen.any():
                groups.append((runs[chosen], arrivals[chosen], starts[chosen], *bounds))
    return longest.reshape(shape)


def _warn_if_unstable(intervals: Floats, services: Floats) -> None:
    """A short run of a stable queue often has a sample load above 1, so the load is tested."""
    runs = intervals.size // intervals.shape[-1]
    level = _FALSE_ALARM if runs == 1 else _FALSE_ALARM / 2
    unstable = _is_overloaded(intervals, services, level / runs)
    if unstable.any():
        where = f" in {unstable.sum():,} of {runs:,} runs" if unstable.ndim else ""
    elif runs > 1 and _is_overloaded(intervals.ravel(), services.ravel(), level):
        where = " in the runs taken together"
    else:
        return
    warn(
        f"The queue is unstable{where}: the mean service time is not below the mean "
        "interval, so waits grow with the length of the run and estimate no steady state. "
        "Check that both arrays hold times, not rates, and that intervals come first."
    )


def _is_overloaded(intervals: Floats, services: Floats, level: float) -> NDArray[np.bool_]:
    """For each run, whether a one-sided t test at `level` finds a load of 1 or more.

    By the delta method, log(load) has the standard error of the mean of
    services / mean(services) - intervals / mean(intervals). The logarithm tames the skewness.
    """
    customers = intervals.shape[-1]
    gap, service = intervals.mean(axis=-1), services.mean(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = services / service[..., None] - intervals / gap[..., None]
        df = max(customers - 1, 1)
        margin = -special.stdtrit(df, level) * shares.std(axis=-1) / np.sqrt(df)
        return (np.log(service / gap) >= margin) | ((gap == 0) & (service > 0))


def _check_times(intervals: ArrayLike, services: ArrayLike) -> tuple[Floats, Floats]:
    intervals, services = _times("intervals", intervals), _times("services", services)
    if intervals.shape != services.shape:
        raise CvregError(
            "intervals and services must have the same length, one of each for every customer; "
            f"got shapes {intervals.shape} and {services.shape}."
        )
    return intervals, services


def _times(name: str, values: ArrayLike) -> Floats:
    try:
        times = as_floats(values, name)
    except CvregError as error:
        raise CvregError(f"{name} must be an array of numbers or durations. {error}") from None
    if times.ndim == 0 or times.size == 0:
        raise CvregError(f"{name} must be an array with a time for each of one or more customers.")
    if not (times.min() >= 0 and times.max() < np.inf):
        first = tuple(np.argwhere(~((times >= 0) & (times < np.inf)))[0].tolist())
        raise CvregError(
            f"{name} must be finite and not negative; {name}{list(first)} is {times[first]}."
            + " A missing or masked time cannot be queued." * bool(np.isnan(times[first]))
        )
    return times
