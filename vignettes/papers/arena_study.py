# %% [markdown]
# # The Arena study: three tables, their corrections and seven more techniques
#
# *Control Variates*, a project report with Arena models and R code, in the GitHub repository
# `TheJordanKhan/control-variates`.
#
# The study applies common random numbers, antithetic variates and a control variate to one day of
# a small queue, and then names further techniques without trying them. We replay its runs, correct
# its intervals, and work an example of each technique. Every ± is the half-width of a 95% interval.

# %% tags=["hide-input"]
import math
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats
from typeset import middle, show
from uncertainty import Measured, measure, resample

import cvreg

warnings.simplefilter("ignore", cvreg.CvregWarning)  # a summary repeats its fit's cautions
printed = cvreg.datasets.load("arena_study_tables").set_index(["table", "method"])

# %% tags=["parameters"]
DAYS = 20_000
EXAMPLE_RUNS = 20_000

# %% [markdown]
# ## Replaying the study's runs
#
# Customers arrive EXPO(5) apart for 24 hours, and one server takes EXPO(2). The study calls these
# rates, but Arena's EXPO takes a mean, so a day has only five or six customers. Each of its figures
# comes from 100 days.


# %%
def day(rng, servers=1, service=2):
    """The mean wait, and the mean of the services begun and of those finished."""
    sim, begun = cvreg.sim.Simulation(), []

    def service_time():
        begun.append(rng["service"].exponential(service))
        return begun[-1]

    finished = sim.tally("finished")
    desk = sim.station("desk", channels=servers, service=service_time)
    desk.on_leave = lambda visit: finished.observe(visit.service)
    sim.arrivals(partial(rng["interarrival"].exponential, 5), desk.arrive, first=0)
    sim.run(until=24)
    results = sim.results()
    services = {"begun": np.mean(begun), "begun_n": len(begun), "finished": results["finished"]}
    return {"wait": results["desk_wait"], **services}


# %% [markdown]
# The study gives no seeds, but a search of small ones finds them. With the generator below, seeds
# 9 and 10 give all 100 rows of its data file to six decimals: its `X` is our `wait`, and its `Y`
# is our `finished`. Seeds 7 and 8 give its antithetic result.

# %%
MODULUS = 2**31 - 1


class Lehmer:
    def __init__(self, seed):
        self.state = seed

    def exponential(self, mean):
        self.state = self.state * 16807 % MODULUS
        return -mean * math.log(1 - self.state / MODULUS)


def seeded(interarrival, service):
    return {"interarrival": Lehmer(interarrival), "service": Lehmer(service)}


streams = seeded(9, 10)
study = pd.DataFrame([day(streams) for _ in range(100)])

streams, pairs = seeded(7, 8), []
for pair in range(50):
    mirrored = {name: Lehmer(MODULUS - stream.state) for name, stream in streams.items()}
    pairs += [{"pair": pair, **day(streams)}, {"pair": pair, **day(mirrored)}]
pairs = pd.DataFrame(pairs)

# %% [markdown]
# ## Table 2: antithetic variates

# %%
table2 = {
    "independent runs": cvreg.fit("wait ~ 1", study),
    "antithetic variates": cvreg.fit("wait ~ 1", pairs),
    "antithetic variates, as 50 pairs": cvreg.fit("wait ~ 1", pairs, unit="pair"),
}


# %% tags=["hide-input"]
def quoted(table, method):
    if (table, method) not in printed.index:
        return ""
    paper = printed.loc[table, method]
    return f"{Measured(paper.estimate, paper.half_width):.4f}"


def interval(fit):
    return f"{Measured(fit.estimate, fit.half_width()):.4f}"


show(
    [
        {"Method": method, "Printed": quoted(2, method), "Replayed": interval(fit)}
        for method, fit in table2.items()
    ]
)

# %% [markdown]
# **The printed interval treats the 100 antithetic runs as independent.** The method gains only
# through the correlation within a pair, so that interval cannot show the gain. The last row does.
#
# ## Table 3: the control variate
#
# The study's third table repeats the second one's caption; we call it Table 3. Its 0.6625 ± 0.0013
# has two errors, and both are in its R script.

# %% tags=["hide-input"]
plain, claim = printed.loc[3, "independent runs"], printed.loc[3, "control variate"]
t = stats.t.ppf(0.975, 99)
variance = (plain.half_width / t) ** 2 * (1 - claim.correlation**2)
mistaken, right = t * variance / np.sqrt(100), t * np.sqrt(variance)
own_mean = study.finished.mean()
mistake = cvreg.fit("wait ~ cv(finished, mu=own_mean)", study)
show(
    "**A variance was used as a standard deviation, and divided by √n a second time.** The "
    f"adjusted mean has the variance ({plain.half_width} / {t:.3f})² × (1 − {claim.correlation}²) "
    f"= {variance:.6f}. The half-width is then {t:.3f} × √{variance:.6f} = {right:.3f}. The "
    f"printed one is {t:.3f} × {variance:.6f} / √100 = {mistaken:.4f}.",
    f"**The control was centred on its own sample mean, {own_mean:.4f}.** The adjustments then add "
    "up to zero, so the estimate does not move. Centring on 2 gives "
    f"{claim.estimate} + {-claim.beta} × (2 − {own_mean:.4f}) = "
    f"{claim.estimate - claim.beta * (2 - own_mean):.4f}. `fit` warns of this mistake:",
    *(f"> {note}" for note in mistake.notes if "equals its mu" in note),
)

# %% [markdown]
# That 0.7661 is what `X ~ cv(Y, mu=2)` gives on the study's data file. It is still wrong, because
# **2 is not the mean of this control**. `Y` averages finished services only, and a long service is
# the likeliest to be unfinished at the end. A sound control counts every service begun, as a sum:
# that is what `n=` does in the last row below. Many more days show the difference.

# %%
formulas = ("wait ~ 1", "wait ~ cv(finished, mu=2)", "wait ~ cv(begun, mu=2, n=begun_n)")
desks = {"two servers": partial(day, servers=2, service=5), "one server": day}
together = cvreg.replicate(desks, DAYS, trace=False).data
many = together[together.system == "one server"].drop(columns="system").dropna()
table3 = {formula: (cvreg.fit(formula, study), cvreg.fit(formula, many)) for formula in formulas}

# %% tags=["hide-input"]
finished_mean = cvreg.fit("finished ~ cv(service, mu=2, n=service_n)", many)
hc3 = cvreg.fit(formulas[1], study, interval="hc3")
beta, shortfall = hc3.params["finished"], 2 - finished_mean.estimate
show(
    [
        {"Formula": f"`{formula}`", "The study's days": interval(few), "Many days": interval(all_)}
        for formula, (few, all_) in table3.items()
    ],
    f"Over these {DAYS:,} days, `finished` has the mean {interval(finished_mean)}, so the second "
    f"row is too high. On the study's days the wrong mean adds {beta:.4f} × {shortfall:.3f} = "
    f"{beta * shortfall:.2f}. That fit is also fragile: one run dominates it, and the half-width "
    f'with `interval="hc3"` is {hc3.half_width():.3f}.',
)

# %% [markdown]
# ## Table 1: common random numbers
#
# Table 1 is the difference in mean wait between the one server and two who take EXPO(5) each.
# With sound streams, one minus two is about 0.23. Both printed figures are too far below that, and
# subtracting the other way round accounts for only the first.
#
# **The likely cause is small seeds.** The other tables use 7 to 10, which suggests that this one
# began with 1 and 2. This generator only multiplies, so every number from seed 2 is twice that from
# seed 1, modulo 1. The streams of Tables 2 and 3 soon fall out of step, which hides such a link.
# But if Arena's *Common* option restarts them in step each day, each service time is a function of
# the gap to the next arrival. We simulate that, with seeds 3 and 4 for the independent system.

# %%
linked = []
for start in np.random.default_rng(0).integers(1, MODULUS, DAYS).tolist():
    one_server = day(seeded(start, 2 * start))["wait"]
    seeds = {"independent systems": (3, 4), "common random numbers": (1, 2)}
    for method, (first, second) in seeds.items():
        two_servers = desks["two servers"](seeded(first * start, second * start))["wait"]
        linked.append((method, one_server - two_servers))

apart = cvreg.replicate(desks, DAYS, common=False, trace=False).data

# %% tags=["hide-input"]
differences = {}
for method, days in zip(seeds, (apart, together), strict=True):
    waits = days.pivot(index="run", columns="system", values="wait")
    differences[method, "sound"] = waits["one server"] - waits["two servers"]
    differences[method, "seeds 1 to 4"] = [value for name, value in linked if name == method]
table1 = {key: resample(np.mean, values, size=100) for key, values in differences.items()}
show(
    [
        {
            "Method": method,
            "Printed": quoted(1, method),
            "Streams": kind,
            "Mean difference": f"{measure(np.mean, values):.3f}",
            "Estimates from 100 days": middle(table1[method, kind], ".2f"),
            "Their half-widths": middle(t * resample(stats.sem, values, size=100), ".2f"),
        }
        for (method, kind), values in differences.items()
    ],
    "The ranges hold the middle 95% of studies.",
)

_, axes = plt.subplots(
    len(seeds),
    figsize=(7, 3.6),
    sharex=True,
    layout="constrained",
    label="Table 1's printed differences against those from sound streams and from small seeds",
)
for ax, method in zip(axes, seeds, strict=True):
    for kind in ("sound", "seeds 1 to 4"):
        ax.hist(table1[method, kind], np.linspace(-0.5, 0.7, 61), alpha=0.7, label=kind)
    ax.axvline(printed.estimate[1, method], color="black", linestyle="--", label="printed")
    ax.set_title(method, loc="left", fontsize="medium")
    ax.set_ylabel("studies")
axes[0].figure.legend(*ax.get_legend_handles_labels(), loc="outside upper right", ncols=3)
axes[-1].set_xlabel("one server's mean wait minus two servers', hours")
plt.show()

# %% [markdown]
# Those seeds would explain both rows. That is not proof: we have no exact replay of this table,
# and its Arena model is a binary file that we cannot read.
#
# ## Importance sampling
#
# The study names four ways to choose a change of measure, and gives no figures. Each example here
# estimates a rare event whose probability is known.
#
# **Exponential tilting.** Do ten services take more than 60 hours together? Tilt each one's mean
# from 2 to 6, so that they typically do. `importance` keeps the likelihood ratio for `fit`.

# %%
simulate = partial(cvreg.replicate, n=EXAMPLE_RUNS, vectorized=True)
service = stats.expon(scale=2)


def tilted(rng):
    times = rng["service"].importance(service, cvreg.tilt(service, mean=6), size=10)
    return {"total": times.sum(axis=-1)}


overrun = stats.gamma(10, scale=2).sf(60)
rare = {"exponential tilting": (cvreg.fit("I(total > 60) ~ 1", simulate(tilted)), overrun)}

# %% [markdown]
# **State-dependent.** The same question, with each proposal's mean set to the distance still to go
# over the services still to come.


# %%
def steered(rng):
    total = np.zeros(rng.shape)
    for to_come in range(10, 0, -1):
        proposal = stats.expon(scale=np.maximum((60 - total) / to_come, 2))
        total = total + rng["service"].importance(service, proposal)
    return {"total": total}


rare["state-dependent"] = cvreg.fit("I(total > 60) ~ 1", simulate(steered)), overrun

# %% [markdown]
# **Cross-entropy.** A job has three stages with means of 1, 2 and 3 hours. Does it take more than
# 40? How far to tilt each stage is not obvious, so pilot runs learn it.

# %%
stages = {"cut": stats.expon(scale=1), "weld": stats.expon(scale=2), "paint": stats.expon(scale=3)}


def job(rng, proposals):
    return {"total": sum(rng[name].importance(stages[name], proposals[name]) for name in stages)}


learned = cvreg.cross_entropy(job, stages, response="total", threshold=40, vectorized=True)
late = 0.5 * np.exp(-40) - 4 * np.exp(-40 / 2) + 4.5 * np.exp(-40 / 3)  # by partial fractions
runs = simulate(partial(job, proposals=learned))
rare["cross-entropy"] = cvreg.fit("I(total > 40) ~ 1", runs), late

# %% [markdown]
# **Markov chains.** While the server is busy, the next event is an arrival with probability 2/7.
# Reaching 15 customers before the desk empties is the gambler's ruin. The proposal swaps the
# chances of going up and down.


# %%
def busy_period(rng):
    present = np.ones(rng.shape, dtype=int)
    while (going := (present > 0) & (present < 15)).any():
        # A finished run draws from the target itself, which leaves its ratio as it is.
        proposal = stats.bernoulli(np.where(going, 5 / 7, 2 / 7))
        up = rng["arrival_next"].importance(stats.bernoulli(2 / 7), proposal)
        present += going * (2 * up - 1)
    return {"overflow": present == 15}


rare["Markov chain"] = cvreg.fit("overflow ~ 1", simulate(busy_period)), (2.5 - 1) / (2.5**15 - 1)

# %% tags=["hide-input"]
show(
    [
        {
            "Change of measure": name,
            "Exact, per million": f"{1e6 * p:.3f}",
            "Ours, per million": f"{Measured(1e6 * fit.estimate, 1e6 * fit.half_width()):.3f}",
            "Plain runs as precise, millions": f"{p * (1 - p) / fit.std_error**2 / 1e6:,.0f}",
        }
        for name, (fit, p) in rare.items()
    ],
    f"Each used {EXAMPLE_RUNS:,} runs.",
)

# %% [markdown]
# ## Conditioning and stratification
#
# The day's second customer waits max(S − A, 0), where S is the first service and A the gap between
# the two. With means s and a, the mean wait is s²/(s + a), here 4/7. *Conditioning* replaces the
# wait by its mean given A, which is s·exp(−A/s). *Stratification* draws S once from each tenth of
# its distribution.


# %%
def second_customer(rng, s=2, a=5):
    first_service, gap = rng["service"].exponential(s), rng["gap"].exponential(a)
    return {"wait": np.maximum(first_service - gap, 0), "given_gap": s * np.exp(-gap / s)}


runs = simulate(second_customer)
strata = simulate(second_customer, sampling=cvreg.Stratified("service", 10))
second_waits = {
    "plain": cvreg.fit("wait ~ 1", runs),
    "conditioning": cvreg.fit("given_gap ~ 1", runs),
    "stratification": cvreg.fit("wait ~ 1", strata),
}

# %% tags=["hide-input"]
per_run = {
    name: measure(lambda z: z.var(ddof=1) * EXAMPLE_RUNS / len(z), fit.adjusted)
    for name, fit in second_waits.items()
}
show(
    [
        {
            "Method": name,
            "Exact": f"{4 / 7:.4f}",
            "Ours": f"{Measured(fit.estimate, fit.half_width()):.4f}",
            "Variance × runs": f"{per_run[name]:.3f}",
        }
        for name, fit in second_waits.items()
    ]
)

# %% [markdown]
# The study writes the gain from conditioning as Var(E(X|Y)) = Var(Y) − E(Var(X|Y)). **The first
# term on the right should be Var(X).** Here X is the wait and Y the gap: Var(X) = 96/49 and
# E(Var(X|Y)) = 34/21, which leaves 50/147, or 0.340. Var(Y) is 25, and would leave over 23.
#
# ## The Schruben–Margolin rule
#
# The study's conclusion names this mixture of common and antithetic numbers. Take a two-by-two
# design in s and a, and split it into two blocks by the sign of the interaction. One block gets
# `u` and the other `1 - u`. Main effects are then differences within blocks, so they still gain
# from common numbers. The overall mean averages across blocks, so it suffers less than with common
# numbers throughout. The price is a less precise interaction. `regress` knows from the runs which
# numbers they shared. With centred factors, its intercept is the overall mean.

# %%
design = cvreg.grid(second_customer, s=[2, 3], a=[5, 6])
factorial = "wait ~ center(s) * center(a)"
rules = {"independent": {"common": False}, "common": {}, "the rule": {"mirror": [(3, 5), (2, 6)]}}
made = {rule: simulate(design, **options) for rule, options in rules.items()}
assigned = {rule: cvreg.regress(factorial, runs) for rule, runs in made.items()}
assigned["the rule, as if independent"] = cvreg.regress(factorial, made["the rule"].data)

# %% tags=["hide-input"]
(ll, lh), (hl, hh) = ([s**2 / (s + a) for a in (5, 6)] for s in (2, 3))
true_effects = {
    "overall mean": (ll + hl + lh + hh) / 4,
    "effect of s": (hl + hh - ll - lh) / 2,
    "effect of a": (lh + hh - ll - hl) / 2,
    "interaction": (hh - lh) - (hl - ll),
}
terms = {
    rule: model.to_frame().set_axis(list(true_effects)).eval("half = (conf_high - conf_low) / 2")
    for rule, model in assigned.items()
}
show(
    [
        {"Figure": name, "Exact": f"{value:.4f}"}
        | {
            rule.capitalize(): f"{Measured(own.estimate[name], own.half[name]):.4f}"
            for rule, own in terms.items()
        }
        for name, value in true_effects.items()
    ],
    "The interaction is the change in the effect of s as a goes from 5 to 6. The last column is "
    "least squares on the bare table, which does not say that the runs shared numbers. Its "
    "intervals are too wide for the main effects, and too narrow for the other two figures.",
)
