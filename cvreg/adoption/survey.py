"""Decide from pilot runs what every run of a model will report, and tell the user what was seen.

The model's own responses come first: what it returns or leaves in variables, and then the figures
that a script only prints. The statistics of its resources follow, if they were asked for or the
model has no result of its own. A model that returns plain numbers needs no run beyond those that
the listener makes anyway.
"""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from cvreg.adoption import process
from cvreg.adoption.files import File, variables_in
from cvreg.adoption.responses import (
    EACH,
    Attribute,
    Layout,
    Path,
    Responses,
    Sample,
    chosen,
    differ,
    flattened,
    look_up,
    name_of,
    named,
    no_response,
    paths_in,
    shown,
    top_level_of,
)
from cvreg.adoption.run import Run
from cvreg.adoption.scripts import (
    Figure,
    Leftovers,
    figures_in,
    is_printed_as,
    logged,
    reported,
    results_among,
)
from cvreg.adoption.settings import last_word
from cvreg.adoption.statistics import Statistics
from cvreg.adoption.targets import Target, is_refusal
from cvreg.errors import CvregError, counted, listing, warn

# Any two, but for those of the listener's pilots.
_SEEDS = (2_017_130_801, 1_618_033_988)
_NO_LAYOUT = Layout({}, {})


@dataclass(frozen=True)
class Measures:
    """What each run reports, in the order of `names`.

    Attributes
    ----------
    asked, function
        The user's names that can be looked up in a result, and the user's function of it.
    layout, figures, statistics
        The other responses: in the result, in a script's printing, and of the resources.
    logged
        The responses that are read from a log of events, for want of any other.
    gauges
        How `Statistics` is to measure the resources, if at all.
    complete
        Whether these are meant to be all the numbers that the model has.
    """

    names: tuple[str, ...]
    asked: tuple[str, ...] = ()
    layout: Layout = _NO_LAYOUT
    figures: dict[str, Figure] = field(default_factory=dict)
    statistics: tuple[str, ...] = ()
    gauges: Any = None
    complete: bool = False
    function: Callable[[Any], Any] | None = None
    logged: tuple[str, ...] = ()

    def read(self, result: Any, statistics: Statistics | None) -> dict[str, Any]:
        found = chosen(result, self.function) if self.function else {}
        found |= _looked_up(result, self.asked) | self.layout.read(result)
        if self.complete:
            self.layout.warn_of_others(_public(result))
        if self.figures:
            printed = figures_in(result.printed)
            found |= {name: float(printed.get(at, "nan")) for name, at in self.figures.items()}
        if self.logged:
            log = logged(result.events)
            none = 0 if len(result.events) <= process.MOST_EVENTS else math.nan
            found |= {n: log.get(n, none if n.endswith("_count") else []) for n in self.logged}
        if statistics:
            measured = statistics.responses()
            found |= {name: measured.get(name, math.nan) for name in self.statistics}
        return {name: found[name] for name in self.names if name in found} | found

    def only(self, names: Sequence[str]) -> Measures:
        """With just these responses. Any that is not among them is looked up in the result."""
        return replace(
            self,
            names=tuple(names),
            asked=tuple(name for name in names if name not in self.names),
            layout=Layout({n: path for n, path in self.layout.paths.items() if n in names}, {}),
            figures={name: figure for name, figure in self.figures.items() if name in names},
            statistics=tuple(name for name in self.statistics if name in names),
            logged=tuple(name for name in self.logged if name in names),
            complete=False,
        )


def _looked_up(result: Any, names: Iterable[str]) -> dict[str, Any]:
    return flattened({name: look_up(result, name) for name in names})


def _public(result: Any) -> Any:
    return result.public() if isinstance(result, Leftovers) else result


@dataclass
class _Seen:
    """One pilot's result, read before the next call of the model can change it."""

    asked: dict[str, Any]
    known: list[str]
    unknown: list[str]
    sample: Sample
    printed: str
    shown: str
    variables: list[str]
    events: Sequence[str]
    statistics: dict[str, Any] = field(default_factory=dict)


class Survey:
    """The pilots of one system. The listener passes the results of its own to `measure`."""

    def __init__(
        self, target: Target, responses: Responses, statistics: bool | None, warmup: float
    ) -> None:
        self.target, self._responses = target, responses
        self._function = responses if callable(responses) else None
        # The command line gives a function for some responses, and only names for others.
        listed = getattr(responses, "__cvreg_names__", ()) if callable(responses) else responses
        self._names: tuple[str, ...] = listed or ()
        self._statistics, self._warmup = statistics, warmup
        self._seen: list[_Seen] = []
        self._start = Sample()
        self._traffic = process.Traffic()
        self._notes: list[str] = []
        self._plotted = False
        self._gauges: Any = None
        # The responses that are just the last value of a loop's variable.
        self.temporaries: set[str] = set()

    def measure(self, result: Any) -> dict[str, Any]:
        """The numbers in a result, by which two pilots can be compared."""
        self._seen = [seen := self._look_at(result)]
        return seen.asked or {name_of(path): value for path, value in seen.sample.values.items()}

    def _look_at(self, result: Any) -> _Seen:
        computed = chosen(result, self._function) if self._function else {}
        asked, known, unknown = dict(computed), [], []
        for name in self._names:
            try:
                if name not in computed and f"{name}_" not in computed:
                    asked |= _looked_up(result, [name])
                    known.append(name)
            except CvregError:
                unknown.append(name)
        everything = unknown or not self._responses
        sample = Sample.of(_public(result)) if everything else Sample()
        variables = list(top_level_of(result) or dir(result)) if unknown else []
        text = "" if self.target.is_script or sample.values else shown(result)
        script = result if isinstance(result, Leftovers) else Leftovers()
        return _Seen(asked, known, unknown, sample, script.printed, text, variables, script.events)

    def measures(self, new_run: Callable[[int], Run]) -> Measures | None:
        """What the runs are to report; None if the model fails, which a real run will explain."""
        if count := self._pilots_needed():
            earlier, self._seen = self._seen, []
            for seed in _SEEDS[:count]:
                self._pilot(new_run(seed))
            self._seen = self._seen or earlier
        return self.conclusion() if self._seen else None

    def _pilots_needed(self) -> int:
        if not self._seen or self.target.is_script:
            return 1 if self._seen and self._seen[0].asked and not self._seen[0].unknown else 2
        sample, asked = self._seen[0].sample, self._seen[0].asked
        flat = all(len(path) - (EACH in path) <= 1 for path in sample.values)
        # Every key that was tried must have led to numbers, or another run may fill it.
        full = {path[:1] for path in sample.visited[1:]} <= {path[:1] for path in sample.values}
        # Keys such as wait_1 and wait_2 could number customers, but in a whole result they don't.
        sure = all(not path and type(keys[0]) is str for path, keys in sample.labels.items())
        if self._seen[0].unknown or not (asked or sample.values):
            return 2
        return int(bool(self._statistics)) if asked or (flat and full and sure) else 2

    def _pilot(self, run: Run) -> None:
        statistics = Statistics(run.watch, self._warmup, self._gauges)

        def begin() -> None:
            if self._statistics is not False:
                statistics.install()
            self._traffic.install(run.patches)
            figures = _figure_numbers()
            run.patches.later(lambda: setattr(self, "_plotted", _figure_numbers() > figures))

        if self.target.is_script and not self._seen:
            run.before_first_draw(self._note_start)
        try:
            result = run.perform(begin)
        except (Exception, SystemExit) as error:
            if is_refusal(error):
                raise
            return
        self._seen.append(seen := self._look_at(result))
        seen.statistics = statistics.responses()
        if self._gauges is None:
            self._gauges, self._notes = statistics.layout(), statistics.notes()

    def _note_start(self) -> None:
        self._start = Sample.of(variables_in(sys.modules["__main__"]).public())

    def conclusion(self) -> Measures:
        first, samples = self._seen[0], [seen.sample for seen in self._seen]
        statistics = list(dict.fromkeys(name for seen in self._seen for name in seen.statistics))
        if self._responses:
            measures = self._of_those_asked(statistics)
            wanted = bool(self._statistics)
        else:
            paths, figures = self._results()
            measures = Measures((*paths, *figures), (), Layout.of(samples, paths), figures)
            lasting = [path for name, path in paths.items() if name not in self.temporaries]
            wanted = self._statistics or not any(map(self._is_own, lasting))
        added = [name for name in statistics if wanted and name not in measures.names]
        if not measures.names and not added:
            names = tuple(
                dict.fromkeys(name for seen in self._seen for name in logged(seen.events))
            )
            measures = replace(measures, names=names, logged=names)
        if not measures.names and not added:
            raise CvregError(_nothing_to_measure(self.target, first))
        if self._statistics and not statistics:
            warn(
                f"{self.target} makes no resource, store or container in SimPy, Ciw or salabim, so "
                "it has no statistics."
            )
        for note in self._notes if added or measures.statistics else ():
            warn(note)
        self._warn_of_habits()
        return replace(
            measures,
            names=(*measures.names, *added),
            statistics=(*measures.statistics, *added),
            gauges=self._gauges if added or measures.statistics else None,
            complete=not self._responses,
        )

    def _results(self) -> tuple[dict[str, Path], dict[str, Figure]]:
        """All the model's own responses. Those that a script also prints come first."""
        samples = [seen.sample for seen in self._seen]
        if not isinstance(self.target, File) or not self.target.is_script:
            return named(paths_in(samples)), {}
        habits = self.target.habits()
        paths = results_among(samples, self._start, habits)
        # A setting that is a starting value keeps its name, as the factor of a grid.
        variables, first = named(paths, self.target.factors), []
        figures: dict[str, Figure] = {}
        for name, figure, printed in reported([seen.printed for seen in self._seen]):
            same = [
                variable
                for variable, path in variables.items()
                if is_printed_as([sample.values.get(path) for sample in samples], printed)
            ]
            first += same
            while name in figures or name in variables:
                name += "_"
            figures |= {} if same or not name else {name: figure}
        passing = habits.temporaries() if not self._responses else set()
        self.temporaries = {n for n, p in variables.items() if p[1:] == () and p[0] in passing}
        self.temporaries -= set(first)
        order = sorted(dict.fromkeys([*first, *variables]), key=self.temporaries.__contains__)
        return {name: variables[name] for name in order}, figures

    def _is_own(self, path: Path) -> bool:
        """Whether the model offers this as a result. In a script's objects it is merely found."""
        values = [seen.sample.values.get(path) for seen in self._seen]
        return not self.target.is_script or (Attribute not in map(type, path) and differ(values))

    def _of_those_asked(self, statistics: list[str]) -> Measures:
        """A name may be a part of the result, or any name that a response has by default."""
        first, samples = self._seen[0], [seen.sample for seen in self._seen]
        paths, figures = self._results() if first.unknown else ({}, {})
        paths = named(paths_in(samples)) | paths
        others = tuple(name for name in statistics if name not in paths | figures)
        offered = Measures((*paths, *figures, *others), (), Layout(paths, {}), figures, others)
        for name in first.unknown:
            if name not in offered.names:
                raise no_response(name, dict.fromkeys([*offered.names, *first.variables]))
        found = [*first.asked, *first.unknown]
        names = tuple(dict.fromkeys([name for name in self._names if name in found] + found))
        measures = offered.only(first.unknown)
        return replace(measures, names=names, asked=tuple(first.known), function=self._function)

    def _warn_of_habits(self) -> None:
        """Say what a script does in every run that it need do only once."""
        file = self.target
        if not isinstance(file, File):
            return
        if file.skipped:
            warn(
                f"{counted(len(file.skipped), 'line')} of the notebook that only IPython "
                f"understands did not run: {listing(dict.fromkeys(file.skipped), most=4)}."
            )
        if not file.is_script:
            return
        count = file.habits().replications()
        settable = bool(count) and file.can_set(str(count))
        if count is not None and not (settable and set(file.factors) & {count, last_word(count)}):
            remedy = f'with settings={{"{count}": 2}}' if settable else "if that loop is cut to one"
            warn(
                f"{file} makes its own replications, so each run here is a whole set of them. The "
                f"answer is right, but comes sooner {remedy}."
            )
        if self._plotted:
            warn(f"{file} draws its plots in every run, unseen. It would be quicker without them.")
        if written := _names(self._traffic.written):
            warn(
                f"{file} writes {listing(written, most=4)} in every run, so what is there now is "
                "from these runs. It would be quicker without that."
            )
        if shared := _names(self._traffic.read_back):
            warn(
                f"{file} writes {listing(shared, most=4)} and then reads it, so two runs at once "
                "would read each other's results. Keep to n_jobs=1."
            )
            self.target = replace(file, objection="it shares a file with other runs")


def _figure_numbers() -> set[int]:
    pyplot = sys.modules.get("matplotlib.pyplot")
    return set(pyplot.get_fignums()) if pyplot else set()


def _names(paths: Iterable[str]) -> list[str]:
    """Those files that outlast a run, but for libraries' caches."""
    kept = [path for path in paths if os.path.isfile(path) and f"{os.sep}." not in path]
    return [os.path.basename(path) for path in kept]


def _nothing_to_measure(target: Target, seen: _Seen) -> str:
    if not target.is_script:
        return (
            f"{target} returned {seen.shown}, which has no numbers, and it makes no resource to "
            "measure. Return its results, as in {'wait': 1.5}, or adopt its file as a script."
        )
    assert isinstance(target, File)
    text = f"{target} leaves no result in a variable, prints none and makes no resource to measure."
    if functions := target.outermost_functions():
        text += f" If a function returns the results, adopt that, as in {target}:{functions[-1]}."
    if not (numbers := list(named(paths_in([seen.sample])))):
        return f"{text} Or keep a result in a global."
    return (
        f"{text} Its numbers, {listing(numbers, most=30)}, seem to be constants or counters. Keep "
        f'the result in a global, or if it is one of those, name it: responses=["{numbers[-1]}"].'
    )
