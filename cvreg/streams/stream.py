"""One named stream: NumPy's drawing methods, each by inversion of one uniform."""

from __future__ import annotations

from collections.abc import Callable, MutableSequence
from functools import partial
from math import inf, log, nan
from typing import Any

import numpy as np

from cvreg.errors import CvregError
from cvreg.recording import families
from cvreg.recording.choices import Composition
from cvreg.recording.frozen import as_frozen
from cvreg.streams.advice import StreamAdvice
from cvreg.streams.choices import checked_axis, choices, item_of, reorder, take, to_permute
from cvreg.streams.sampler import Sampler, Size


class Stream(Sampler, StreamAdvice):
    """The draws of one random input. Get one with ``rng["name"]``.

    Methods have the names and parameters of `numpy.random.Generator`'s. Each value is the
    quantile of one uniform, so a larger uniform never gives a smaller value.

    Examples
    --------
    >>> import cvreg
    >>> service = cvreg.Streams(seed=1)["service"]
    >>> service.exponential(1.5, size=3).shape
    (3,)
    """

    __slots__ = ()

    def __deepcopy__(self, memo: object) -> Stream:
        # Some simulators, Ciw among them, copy their distributions. A true copy would repeat
        # the original's numbers, and its draws would be missing from the control.
        return self

    # Event-driven models call the next three methods millions of times, so each spells out
    # its single draw: one more Python call would cost as much as all the rest. The trace
    # is not told of a constant, or of a draw whose variance is beyond the range of a float.

    def random(self, size: Size = None, dtype: Any = None, out: Any = None) -> Any:
        """Uniform strictly between 0 and 1."""
        if dtype is not None or out is not None:
            return self._as_floats(self.random, size, dtype, out, highest=1.0)
        if size is None and self._numbers:
            value = self._buffer.pop() if self._buffer else self._refill()
            if self._channel:
                self._channel.note(value - 0.5, 1 / 12)
            if self._mean != 0.5:
                self._change_mean(0.5)
                self._distribution = "random"
            self._sum += value
            self._total += value - 0.5
            self._count += 1
            return value
        values = self._uniforms(size)
        self._distribution = "random"
        self._record(values, 0.5, 1 / 12)
        return values

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Size = None) -> Any:
        """Uniform between `low` and `high`."""
        numbers = self._numbers
        if size is None and type(low) in numbers and type(high) in numbers:
            width, mean = high - low, (low + high) * 0.5
            if 0 <= width < inf:
                value = low + width * (self._buffer.pop() if self._buffer else self._refill())
                if mean != self._mean:
                    mean = low * 0.5 + high * 0.5  # The same, unless the sum overflowed.
                    if mean != self._mean:
                        self._change_mean(mean)
                    self._distribution = "uniform"
                if self._channel and 1e-150 < width < 1e150:
                    self._channel.note(value - mean, width / 12 * width, value)
                self._sum += value
                self._total += value - mean
                self._count += 1
                return value
        return self._sample(families.UNIFORM, (low, high), size)

    def exponential(self, scale: Any = 1.0, size: Size = None) -> Any:
        """Exponential with mean `scale`, which is one over the rate."""
        if size is None and type(scale) in self._numbers and 0.0 <= scale < inf:
            value = -scale * log(1.0 - (self._buffer.pop() if self._buffer else self._refill()))
            if self._channel and 1e-150 < scale < 1e150:
                self._channel.note(value - scale, 1.0 * scale * scale, value)
            if scale != self._mean:
                self._change_mean(scale)
                self._distribution = "exponential"
            self._sum += value
            self._total += value - scale
            self._count += 1
            return value
        return self._sample(families.EXPONENTIAL, (scale,), size)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Size = None) -> Any:
        """Normal with mean `loc` and standard deviation `scale`."""
        return self._sample(families.NORMAL, (loc, scale), size)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Size = None) -> Any:
        """Lognormal; `mean` and `sigma` are those of its logarithm."""
        return self._sample(families.LOGNORMAL, (mean, sigma), size)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Size = None) -> Any:
        """Gamma with mean ``shape * scale``."""
        return self._sample(families.GAMMA, (shape, scale), size)

    def triangular(self, left: Any, mode: Any, right: Any, size: Size = None) -> Any:
        """Triangular between `left` and `right`."""
        return self._sample(families.TRIANGULAR, (left, mode, right), size)

    def weibull(self, a: Any, size: Size = None) -> Any:
        """Weibull with shape `a` and scale 1."""
        return self._sample(families.WEIBULL, (a,), size)

    def beta(self, a: Any, b: Any, size: Size = None) -> Any:
        """Beta between 0 and 1, with mean ``a / (a + b)``."""
        return self._sample(families.BETA, (a, b), size)

    def standard_normal(self, size: Size = None, dtype: Any = None, out: Any = None) -> Any:
        """Normal with mean 0 and standard deviation 1."""
        if dtype is not None or out is not None:
            return self._as_floats(self.standard_normal, size, dtype, out)
        return self._sample(families.NORMAL, (0.0, 1.0), size)

    def standard_exponential(
        self, size: Size = None, dtype: Any = None, method: str = "inv", out: Any = None
    ) -> Any:
        """Exponential with mean 1. Either of NumPy's values of `method` gives inversion."""
        if method not in ("inv", "zig"):
            raise CvregError(f"method must be 'inv' or 'zig'; got {method!r}.")
        if dtype is not None or out is not None:
            return self._as_floats(self.standard_exponential, size, dtype, out)
        return self.exponential(1.0, size)

    def standard_gamma(
        self, shape: Any, size: Size = None, dtype: Any = None, out: Any = None
    ) -> Any:
        """Gamma with scale 1."""
        if dtype is not None or out is not None:
            return self._as_floats(partial(self.standard_gamma, shape), size, dtype, out)
        return self._sample(families.GAMMA, (shape, 1.0), size)

    def poisson(self, lam: Any = 1.0, size: Size = None) -> Any:
        """Poisson with mean `lam`."""
        return self._sample(families.POISSON, (lam,), size)

    def bernoulli(self, p: Any, size: Size = None) -> Any:
        """1 with probability `p`, else 0."""
        return self._sample(families.BERNOULLI, (p,), size)

    def binomial(self, n: Any, p: Any, size: Size = None) -> Any:
        """The successes in `n` trials, each of which succeeds with probability `p`."""
        return self._sample(families.BINOMIAL, (n, p), size)

    def geometric(self, p: Any, size: Size = None) -> Any:
        """The trials up to and including the first success: 1 or more."""
        return self._sample(families.GEOMETRIC, (p,), size)

    def negative_binomial(self, n: Any, p: Any, size: Size = None) -> Any:
        """The failures before success number `n`."""
        return self._sample(families.NEGATIVE_BINOMIAL, (n, p), size)

    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Size = None,
        dtype: Any = None,
        endpoint: bool = False,
    ) -> Any:
        """Integers from `low` up to `high`, which is left out unless `endpoint` is true."""
        if high is None:
            low, high = 0, low
        ends = low, families.after(high) if endpoint else high
        if dtype is None:
            return self._sample(families.INTEGERS, ends, size)
        kind = _integer_type(dtype, *families.INTEGERS.at(*ends).parameters)
        return np.asarray(self._sample(families.INTEGERS, ends, size)).astype(kind)[()]

    def choice(
        self,
        a: Any,
        size: Size = None,
        replace: bool = True,
        p: Any = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Any:
        """Items of `a`, or of ``range(a)``, with probabilities `p`.

        The control adds up the items if they are numbers, and else their positions. A sample is
        in random order, whatever `shuffle` is.
        """
        if axis != 0:
            array = np.asarray(a)
            axis = checked_axis(array, axis, ())
            picked = self.choice(np.moveaxis(array, axis, 0), size, replace, p)
            # NumPy puts the axes of `size` where `axis` was.
            drawn = np.arange(len(self._runs), np.ndim(picked) - array.ndim + 1)
            return np.moveaxis(picked, drawn, drawn + axis) if array.ndim > 1 else picked  # type: ignore[arg-type]
        if replace is not True and np.ndim(replace):
            raise CvregError("choice()'s third argument is replace. Give probabilities as p=.")
        items, weights = choices(a, p)
        self._distribution = "choice"
        if size is not None or not self._numbers:
            return take(items, self._sample_positions(weights, size, replace))
        position, score = weights.pick(self._buffer.pop() if self._buffer else self._refill())
        self._record_one(score, weights.mean, weights.variance if self._channel else nan)
        if weights.rare:
            self._sight_one(weights.rare, score)
        return item_of(items, position) if type(items) is np.ndarray else items[position]

    def dirichlet(self, alpha: Any, size: Size = None) -> np.ndarray:
        """Shares that add up to 1, along a last axis, with means in proportion to `alpha`.

        Each share but the first gives a control, named as in ``mix[1]``.
        """
        return self._sample_composition("dirichlet", Composition(alpha), size)

    def multinomial(self, n: Any, pvals: Any, size: Size = None) -> np.ndarray:
        """How many of `n` trials have each outcome, along a last axis.

        Each count but the first gives a control, named as in ``moves[1]``.
        """
        return self._sample_composition("multinomial", Composition(pvals, n), size)

    def permutation(self, x: Any, axis: int = 0) -> np.ndarray:
        """An array of the items of `x`, or of ``range(x)``, in random order along `axis`.

        In a vectorized model a flat `x` is shared by all runs, and any other has a row for
        each. The control is large when items from the end of `x` come first.
        """
        array = to_permute(x, self._runs)
        axis = checked_axis(array, axis, self._runs)
        return reorder(array, self._sample_order(array.shape[axis]), axis)

    def shuffle(self, x: Any, axis: int = 0) -> None:
        """Reorder a list or an array in place, as `permutation` would."""
        if isinstance(x, np.ndarray) and x.flags.writeable:
            axis = checked_axis(x, axis, self._runs)
            x[...] = reorder(x, self._sample_order(x.shape[axis]), axis)
        elif isinstance(x, MutableSequence) and not self._runs and axis in (0, -1):
            items = list(x)
            for place, position in enumerate(self._sample_order(len(items)).tolist()):
                x[place] = items[position]
        else:
            wanted = "an array with a row for each run" if self._runs else "a list or an array"
            raise CvregError(
                f"shuffle() changes {wanted} in place, and only an array has other axes; got "
                f"{type(x).__name__}. For a shuffled copy, use permutation(x)."
            )

    def draw(self, distribution: Any, size: Size = None) -> Any:
        """Values of a SciPy distribution, such as ``scipy.stats.truncnorm(0, 3)``."""
        frozen = as_frozen(distribution)
        if size is None and self._numbers and type(frozen.mean) is float:
            return self._sample_scipy_once(frozen)
        return self._sample_scipy(frozen, size)

    def importance(self, target: Any, proposal: Any, size: Size = None) -> Any:
        """Values drawn from `proposal`, for a model whose input really follows `target`.

        Both are SciPy distributions, and may change from draw to draw. The run's likelihood
        ratio is multiplied by ``target / proposal`` at each value, and `fit` weights by it.
        """
        return self._sample_weighted(as_frozen(target), as_frozen(proposal), size)

    def _as_floats(
        self, draw: Callable[[Size], Any], size: Size, dtype: Any, out: Any, highest: float = inf
    ) -> Any:
        """NumPy's `dtype` and `out`. The control adds up the values before they are rounded."""
        kind = _dtype(getattr(out, "dtype", float) if dtype is None else dtype)
        if kind not in (np.float32, np.float64):
            raise CvregError(f"dtype must be float32 or float64; got {kind}.")
        if out is not None:
            lead = len(self._runs)
            fits = isinstance(out, np.ndarray) and out.flags.writeable and out.dtype == kind
            if not fits or out.shape[:lead] != self._runs:
                rows = ", with a row for each run" if lead else ""
                raise CvregError(f"out must be a writable array of {kind}{rows}.")
            if size is not None and self._shape(size, []) != out.shape[lead:]:
                raise CvregError(f"size={size!r} does not fit out's {out.shape}. Leave size out.")
            size = out.shape[lead:]
        # Rounding to float32 must not take a uniform up to 1.
        below = np.nextafter(kind.type(highest), kind.type(0))
        values = np.asarray(np.minimum(np.asarray(draw(size)).astype(kind, copy=False), below))
        if out is None:
            return values if values.ndim else values.item()
        out[...] = values
        return out


def _dtype(given: Any) -> np.dtype:
    try:
        return np.dtype(given)
    except TypeError:
        raise CvregError(f"dtype must be one of NumPy's types; got {given!r}.") from None


def _integer_type(dtype: Any, low: Any, high: Any) -> np.dtype:
    kind = _dtype(dtype)
    if kind.kind not in "biu":
        raise CvregError(f"dtype must be a type of integer, or bool; got {kind}.")
    least, most = (0, 1) if kind.kind == "b" else (np.iinfo(kind).min, np.iinfo(kind).max)
    if int(np.min(low)) < least or int(np.max(high)) - 1 > most:
        raise CvregError(
            f"{kind} holds only {least} to {most}. Use a wider dtype, or leave it out."
        )
    return kind
