# %% [markdown]
# # Añonuevo and Nelson: batch means and controls from one long run
#
# Rowena Añonuevo and Barry L. Nelson, *Automated estimation and variance reduction for
# steady-state simulations*, The Ohio State University.
#
# The paper's procedure cuts one run into batches of time, merges them until they pass tests of
# independence and normality, and picks controls by stepwise regression. We run it as published, and
# then set `cvreg.steady_state` beside it. Every ± is the half-width of a 95% interval.

# %% tags=["hide-input"]
import warnings
from collections import Counter
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from typeset import middle, show
from uncertainty import measure, resample, share

import cvreg
from cvreg.models import MachineRepair

warnings.simplefilter("ignore", cvreg.CvregWarning)  # a summary repeats its fit's cautions
printed = cvreg.datasets.load("anonuevo_nelson_tables").set_index(["response", "figure"]).value

# %% tags=["parameters"]
EXPERIMENTS = 300

# %% [markdown]
# ## The published method
#
# Five machines work and two stand by. A failed machine gets a major or a minor repair and then an
# inspection, which may send it back. The run lasts 7,400 time units, of which the first 1,000 are
# deleted. The responses are the mean number of machines operating, and the utilization of the
# minor-repair shop. The candidate controls are each batch's averages of the four random times.
#
# The paper doubles the batch length from 1 until fewer than 60 batches are left, which gives 50
# of length 128. It does not give the levels of its tests, so we use cvreg's defaults.

# %%
shop = MachineRepair()
exact = shop.exact()
RESPONSES = ("operating", "minor_utilization")
TIMES = {"failure": 10, "major": 1.5, "minor": 1, "inspection": 0.5}


def batch_table(seed):
    sim, totals = cvreg.sim.Simulation(cvreg.Streams(seed)), []
    shop.build(sim)
    for time in range(1000, 7401, 128):
        sim.run(until=time)
        draws = sim.rng.controls()
        totals.append(
            {name: sim.totals()[name].numerator for name in RESPONSES}
            | {name: draws[name].total for name in TIMES}  # of each draw less its mean
            | {f"{name}_n": draws[name].count for name in TIMES}
        )
    batches = pd.DataFrame(totals).diff().dropna()
    averages = {name: mu + batches[name] / batches[f"{name}_n"] for name, mu in TIMES.items()}
    return batches.assign(**averages, **{name: batches[name] / 128 for name in RESPONSES})


def published(batches, response, term="cv({0}, mu={1})", interval="classical"):
    formula = f"{response} ~ {' + '.join(term.format(*time) for time in TIMES.items())}"
    count = cvreg.fit(formula, batches, batch=cvreg.Batches(max_batches=50)).batching.count
    return cvreg.fit(formula, batches, batch=count, select="stepwise", interval=interval, level=0.9)


tables = [batch_table(seed) for seed in range(EXPERIMENTS)]

# %% [markdown]
# ## Tables 1 and 2
#
# The paper averages 50 experiments. We make more, and the last column shows where the middle 95%
# of studies with only 50 would fall. We read its *variance* as the average squared standard error,
# which is what its half-widths imply.

# %% tags=["hide-input"]
FIGURES = {
    "crude_variance": ("variance, crude", ".6f"),
    "variance": ("variance, with controls", ".6f"),
    "variance_reduction": ("variance, reduction", ".0%"),
    "crude_half_width": ("90% half-width, crude", ".4f"),
    "half_width": ("90% half-width, with controls", ".4f"),
    "half_width_reduction": ("90% half-width, reduction", ".0%"),
    "crude_coverage": ("coverage, crude", ".2f"),
    "coverage": ("coverage, with controls", ".2f"),
}


def outcomes(fits):
    """A row an experiment: its error, squared standard error, half-width, and whether it covers."""

    def figures(fit, prefix=""):
        truth, (low, high) = exact[fit.response], fit.conf_int()
        row = {"error": fit.estimate - truth, "variance": fit.std_error**2}
        row |= {"half_width": (high - low) / 2, "coverage": low < truth < high}
        return {prefix + name: value for name, value in row.items()}

    return pd.DataFrame([figures(fit) | figures(fit.crude, "crude_") for fit in fits])


def reduction(new, old):
    return 1 - new.mean() / old.mean()


def recipe(ours, figure):
    """The statistic that gives one of the paper's figures, and the columns that it takes."""
    column = figure.removesuffix("_reduction")
    if column == figure:
        return np.mean, ours[column]
    return reduction, ours[column], ours[f"crude_{column}"]


results = {}
for number, response in enumerate(RESPONSES, start=1):
    ours = results["as published", response] = outcomes(published(t, response) for t in tables)
    rows = [
        {
            "Figure": name,
            "Printed": f"{printed[response, figure]:{spec}}",
            "Ours": f"{measure(*recipe(ours, figure)):{spec}}",
            "Studies of 50": middle(resample(*recipe(ours, figure), size=50), spec),
        }
        for figure, (name, spec) in FIGURES.items()
    ]
    show(f"**Table {number}**: `{response}`, whose exact value is {exact[response]:.6f}", rows)

# %% [markdown]
# ## Why `steady_state` gives other figures
#
# `steady_state` departs from the paper in two main ways. Its control is the *sum* of a batch's
# draws less their mean, because the average of a random number of draws is biased. Its
# leave-one-out interval allows for the stepwise search, which the classical one ignores. We make
# each change alone, on the same runs, and then call `steady_state` itself.

# %%
changes = {
    "sums for averages": {"term": "cv({0}, mu={1}, n={0}_n)"},
    "leave-one-out interval": {"interval": "leave-one-out"},
}
for response in RESPONSES:
    for change, options in changes.items():
        fits = [published(table, response, **options) for table in tables]
        results[change, response] = outcomes(fits)


def run_steady_state(method, controls):
    formula = f"{' + '.join(RESPONSES)} ~ {controls}"
    options = {"length": 7400, "warmup": 1000, "level": 0.9}
    fits = [cvreg.steady_state(formula, shop, seed=seed, **options) for seed in range(EXPERIMENTS)]
    for response in RESPONSES:
        results[method, response] = outcomes(both[response] for both in fits)


run_steady_state("steady_state, four times", " + ".join(f"cv({name})" for name in TIMES))

# %% tags=["hide-input"]
agreeing = Counter()
for ((method, response), ours), figure in product(results.items(), FIGURES):
    low, high = np.quantile(resample(*recipe(ours, figure), size=50), [0.025, 0.975])
    agreeing[method] += int(low <= printed[response, figure] <= high)
show(
    [
        {"Method": method, "Printed figures within the range for studies of 50": f"{count} of 16"}
        for method, count in agreeing.items()
    ]
)

# %% [markdown]
# The published method agrees with every printed figure. **`steady_state` differs because of its
# interval.** The leave-one-out interval surrounds the same estimate as the classical one but is
# wider, so its variance and half-width fall less than the printed ones do.
#
# ## True errors, and two better choices of controls
#
# Two more inputs have known means: whether a failure needs a major repair (probability 0.25), and
# whether a machine passes inspection (0.9). The formula `~ .` adds these routing decisions to the
# candidates. `~ auto()` also weights each draw by the state of the shops when it was made.

# %%
run_steady_state("steady_state, ~ .", ".")
run_steady_state("steady_state, ~ auto()", "auto()")

# %% tags=["hide-input"]
methods, gains, biases = list(dict.fromkeys(method for method, _ in results)), {}, {}
for response in RESPONSES:
    rows = []
    for method in methods:
        ours = results[method, response]
        gain = gains[method, response] = measure(reduction, ours.error**2, ours.crude_error**2)
        bias = biases[method, response] = measure(lambda e: e.mean() / e.std(), ours.error)
        reported = measure(reduction, ours.variance, ours.crude_variance)
        rows.append(
            {
                "Method": method,
                "Reduction in reported variance": f"{reported:.0%}",
                "In true squared error": f"{gain:.1%}",
                "Bias, in standard deviations": f"{bias:.2f}",
                "Coverage at 90%": share(ours.coverage),
            }
        )
    show(f"**`{response}`**, in {EXPERIMENTS} experiments", rows)

drawn = ("no controls", "as published", *methods[-3:])
_, axes = plt.subplots(
    len(drawn),
    len(RESPONSES),
    figsize=(7, 6),
    sharex="col",
    layout="constrained",
    label="Histograms of the errors without controls, as published, and from steady_state",
)
for column, response in zip(axes.T, RESPONSES, strict=True):
    crude = results["as published", response].crude_error
    bins = np.linspace(-1, 1, 42) * crude.abs().max()
    for ax, method in zip(column, drawn, strict=True):
        ax.hist(crude if method == "no controls" else results[method, response].error, bins)
        ax.axvline(0, color="black", linestyle="--", linewidth=1)
        ax.set_title(method, loc="left", fontsize="medium")
    column[-1].set_xlabel(f"error in {response}")
    column[-1].locator_params(axis="x", nbins=4)
axes[2, 0].set_ylabel("experiments")
plt.show()

# %% [markdown]
# Batch averages bias the published estimate of the utilization, and its interval covers too rarely,
# as the printed 0.86 suggests. Sums remove that bias.
#
# With `~ .`, the utilization's interval nearly always covers, so it is wider than it need be. The
# controls explain almost everything, and what is left is mostly work carried over from one batch to
# the next. That cancels in the whole run, but still counts in the batches' spread.
#
# `auto()` has the smallest true error for both responses. For the utilization it reports less than
# the true reduction, since it allows for outcomes that the run has not shown. This system was among
# those used to tune `auto()`, so it may gain less on yours.
