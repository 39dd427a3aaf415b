"""Make the guide's figures again: ``python vignettes/guide/figures/make_figures.py``."""

import io
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import cvreg
from cvreg.datasets import load
from cvreg.models import MMC


def desk(rng, load, policy):
    """The model of regress.md."""
    servers = {"fast": 1, "twin": 2}[policy]  # one fast server, or two at half the speed
    queue = cvreg.models.MMC(servers=servers, interarrival=1, service=servers * load, length=500)
    return queue(rng)


def plots():
    """Each figure's name, and the result to plot; the name is also the kind."""
    queue = cvreg.fit("wait ~ cv(service, mu=1.5) + cv(interarrival, mu=5)", load("queue"))
    income = cvreg.fit("net_income ~ cv(net_income_simplified, mu=1050)", load("ice_cream"))
    means = {"service": 1.5, "interarrival": 5}
    chosen = cvreg.fit("wait ~ .", load("queue"), means=means, select="criterion")
    run = cvreg.fit(
        "wait ~ cv(service, mu=1.5) + cv(interarrival, mu=2.5)",
        load("long_run"),
        batch=40,
        warmup=400,
    )
    systems = {f"{count} servers": MMC(servers=count, interarrival=1.2) for count in (2, 3, 4)}
    runs = cvreg.replicate(systems, n=30)
    desks = cvreg.replicate(cvreg.grid(desk, load=[0.5, 0.6, 0.7], policy=["fast", "twin"]), 20)
    return {
        "effects": cvreg.regress("wait ~ policy * I(load**4) + auto()", desks),
        **dict.fromkeys(("interval", "controls", "residuals", "convergence"), queue),
        "histogram": income,
        "selection": chosen,
        "warmup": run,
        "autocorrelation": run,
        "forest": cvreg.fit("wait ~ .", runs),
        "standings": cvreg.best("wait ~ .", runs, goal="min"),
    }


def save(figure, path):
    """A palette of few colours keeps the file small."""
    drawing = io.BytesIO()
    figure.savefig(drawing, dpi=100)
    picture = Image.open(drawing).convert("RGB")
    picture.quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cvreg.CvregWarning)
    plt.switch_backend("Agg")
    for kind, result in plots().items():
        save(np.ravel(result.plot(kind))[0].figure, Path(__file__).with_name(f"{kind}.png"))
