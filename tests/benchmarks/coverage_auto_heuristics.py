"""What each heuristic of auto() is worth: the study again, with one switched off at a time."""

import inspect
from contextlib import contextmanager

import numpy as np

from cvreg.auto import adjustment, candidates, dynamics, method, unseen
from tests.benchmarks.coverage_auto import experiments
from tests.benchmarks.measuring import markdown_table

RUNS, EXPERIMENTS = 20, 40
QUEUES = ("M/M/1, load 0.8, short", "clinic")
EARLY = ("epidemic", "branching process")
# The models that each is judged on, its module, and the text that switches it off there.
HEURISTICS = {
    "products of states": (QUEUES, dynamics, "np.concatenate(terms,", "np.concatenate(terms[:2],"),
    "calm segments weigh more": (QUEUES, dynamics, "alive / (1 + level", "alive / (1 + 0 * level"),
    "duration taken off": (QUEUES, dynamics, "parts - durations", "parts - 0 * durations"),
    "second ridge pass": (QUEUES, dynamics, "    spent = (1", "    return first\n    spent = (1"),
    "likely columns": (("factory line",), dynamics, "= (0.003, 1.0),", "= (0.2, 2.0),"),
    "least variance": (("factory line",), dynamics, "_VARIANCE = 0.3", "_VARIANCE = 0"),
    "composite": (QUEUES, adjustment, "np.array([0, 1])", "np.array([0, 0])"),
    "subsets": (("base stock", "Asian call"), adjustment, "ends, ends[FIRST]", "ends, 0"),
    "recent draws": (("base stock",), candidates, "waves[:, 0]", "waves[:, 0, :2]"),
    "share kept": (EARLY, adjustment, "share_to_keep(rest, shrunk, effective)", "1.0"),
    "uneven runs": (EARLY, adjustment, "_UNEVEN_HALF = 100", "_UNEVEN_HALF = 0"),
    "held-out weight": (("Asian call", "harvest"), method, "_HELD_OUT = 2 / 3", "_HELD_OUT = 0"),
    "slopes' error": (("Asian call", "clinic"), method, "found.slope_error / 2", "0"),
    "skew": (("Asian call", "unwatched queue"), method, "(skewness(held_out),)", "(0.0,)"),
    "allowance": (("courier", "shipyard", "oil tank"), unseen, "= 3.5, 50", "= 0, 50"),
}


@contextmanager
def without(name):
    """Run the package with one piece of a module's text replaced.

    The new definitions go into the module's own namespace, where the old functions, which other
    modules hold, look their helpers and constants up.
    """
    _, module, old, new = HEURISTICS[name]
    source = inspect.getsource(module)
    assert source.count(old) == 1, name
    users = vars(candidates), vars(adjustment), vars(method), vars(module)
    before = [dict(user) for user in users]
    exec(source.replace(old, new), vars(module))
    for user in users[:-1]:
        user.update(
            {
                key: users[-1][key]
                for key in user
                if key[0] != "_" and user[key] is before[-1].get(key, user)
            }
        )
    try:
        yield
    finally:
        for user, names in zip(users, before, strict=True):
            user.update(names)


def figures(models):
    scores = [experiments(model, RUNS, EXPERIMENTS) for model in models]
    return np.mean([(own.gain, own.coverage, own.width, abs(own.bias)) for own in scores], axis=0)


def run():
    rows, known = [], {}
    for name, (models, *_) in HEURISTICS.items():
        if models not in known:
            known[models] = figures(models)
        with without(name):
            pairs = zip(known[models], figures(models), (".1f", ".0f", ".2f", ".2f"), strict=True)
        rows.append([name, *(f"{on:{form}}→{off:{form}}" for on, off, form in pairs)])
        print(*rows[-1], sep=" | ", flush=True)
    return f"""\
{markdown_table(["Switched off", "Gain", "Coverage, %", "Width", "Bias"], rows)}

Each row averages {EXPERIMENTS} experiments of {RUNS} runs on one to three of the models that the
heuristic is meant for, with it and then without. So few show only large changes in coverage or
bias.
"""
