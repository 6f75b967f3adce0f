"""A run's first lists: searched for or taken from `--graph`, and kept for `--save-graph`.

A saved graph has every client's nearest of all the rows, so that it serves other options. A run's
own search may differ from that, as under `--initial`. Then the file has its lists as well, under a
digest of the search, and the same run finds them again.
"""

import hashlib
from dataclasses import replace
from functools import cached_property

import numpy as np

from mpisub.core.arrays import Floats, Ints
from mpisub.core.notes import note
from mpisub.graph.graph import Graph, distances_of
from mpisub.index.ivf import Cells
from mpisub.problem.location import LocationProblem
from mpisub.solvers.lists import given_graph
from mpisub.solvers.lists.clients import Clients, Searcher
from mpisub.solvers.lists.effort import candidates_a_pick, effort_for
from mpisub.solvers.lists.quality import LEAST_RECALL, estimated_recall

# A given graph is short if its lists have less than this share of the length that k calls for.
_LEAST_SHARE = 0.3
# Of the graph that is saved beside a shortlist, for which full lists would be very long.
_LENGTH_BESIDE_SHORTLIST = 63


class FirstLists:
    """All ranks make each call."""

    def __init__(self, problem: LocationProblem, length: int | None, may_add: bool) -> None:
        """A user may have given the `length`. Unless it `may_add` to a graph, that alone serves."""
        self._problem, self._length, self._may_add = problem, length, may_add
        self._files, self._is_shortlisted = problem.graph_files, False
        #: Whether the lists come from another search than this run would make.
        self.are_borrowed = False
        #: What makes up for borrowed lists that are short.
        self.need_far_levels = False
        self.pick_neighbours: given_graph.PickNeighbours | None = None
        self.recall: float | None = None

    def takes_shortlist(self, length: int) -> bool:
        """Decide, where a plain run would take one rather than make lists of this length."""
        files = self._files
        self._is_shortlisted = (
            files is None
            or files.name is None
            or files.header.get("shortlist for") == self._problem.constraint.likely_picks
            or (self._may_add and files.mean_length < _LEAST_SHARE * length)
        )
        return self._is_shortlisted

    def find(
        self, searcher: Searcher, clients: Clients, among: Ints, length: int, cells: Cells
    ) -> tuple[Graph, Floats]:
        """Return sorted lists, and the distance at which each ends, for its floor."""
        files, ends = self._files, None
        search = "" if files is None else _digest(searcher, clients, among, length)
        if files is not None and (stored := files.lists_of(search)):
            graph = files.read(clients.numbers, stored)
            note(f"{files.name}: it has this run's own lists, so their search is skipped")
        elif files is not None and files.name is not None and not self._is_shortlisted:
            graph, ends = self._borrowed(clients, among, length)
        else:
            if files is not None and files.name is not None:
                note(
                    f"{files.name}: not used, since lists of {files.mean_length:,.0f} do not suit "
                    "so few picks; searching a shortlist instead"
                )
            graph = searcher.nearest(clients, among, length + 1, "neighbours", cells)
        if files is not None and files.save_as is not None:
            self._save(searcher, graph, search, length)
        self.recall = estimated_recall(self._problem, clients, among, graph)
        is_poor = self.recall is not None and self.recall < LEAST_RECALL
        if is_poor and self.are_borrowed and self._may_add:
            note("its recall is too low, so the usual search takes its place")
            self.are_borrowed, self.need_far_levels, self.pick_neighbours = False, False, None
            graph, ends = searcher.nearest(clients, among, length + 1, "neighbours", cells), None
        return graph, distances_of(graph.nth(length)) if ends is None else ends

    @cached_property
    def _given(self) -> Graph:
        problem, files = self._problem, self._files
        assert files is not None
        graph = files.read(problem.location.clients(problem.partition).numbers)
        return graph if files.header else given_graph.measured(problem, graph, files.n_rows)

    def _borrowed(self, clients: Clients, among: Ints, length: int) -> tuple[Graph, Floats]:
        problem, files, most = self._problem, self._files, self._length and self._length + 1
        assert files is not None
        found = given_graph.fitted(problem, self._given, files.n_rows, clients, among, most)
        mean = problem.count(self._given.edges) / problem.count(self._given.numbers)
        text = f"{files.name}: using its lists of {min(mean, most or mean):,.0f} on average"
        if self._may_add and mean < _LEAST_SHARE * length:
            text += f"; this run calls for {length + 1:,}, so each also gets "
            if problem.location.target is None:
                self.pick_neighbours = given_graph.PickNeighbours(problem, found[0], files.n_rows)
                text += "the neighbours of its nearest pick"
            else:
                self.need_far_levels = True
                text += "farther rows, from a search of a sample"
        note(text)
        self.are_borrowed = True
        if files.save_as is None:
            del self._given
        return found

    def _save(self, searcher: Searcher, graph: Graph, search: str, length: int) -> None:
        problem, files = self._problem, self._files
        assert files is not None
        if files.name is None:
            whole, searches = self._whole(searcher, graph, search, length)
        else:
            whole, searches = self._given, []
            del self._given
        graphs = {"graph": (whole, searches)}
        is_same = all(map(np.array_equal, vars(graph).values(), vars(whole).values()))
        if not self.are_borrowed and search not in searches:
            if problem.comm.any(not is_same):
                graphs["run"] = graph, [search]
            else:
                searches.append(search)
        picks = problem.constraint.likely_picks if self._is_shortlisted else None
        files.save({"shortlist for": picks}, graphs)

    def _whole(
        self, searcher: Searcher, graph: Graph, search: str, length: int
    ) -> tuple[Graph, list[str]]:
        """Return the lists of a search without initial rows, scores, costs or row weights."""
        problem, rows = self._problem, self._problem.partition.rows
        groups = rows.groups if problem.location.n_groups > 1 else None
        data = replace(problem.partition, rows=replace(rows.without_sides(), groups=groups))
        location, target = problem.location, problem.location.target
        if target is not None:
            unweighted = replace(target, rows=replace(target.rows, weights=None))
            location = replace(location, target=unweighted)
        plain = replace(problem, partition=data, initial=problem.initial[:0], location=location)
        clients = Clients.weighing(plain, plain.location.clients(data).client_weights)
        if self._is_shortlisted:
            length = _LENGTH_BESIDE_SHORTLIST
        elif self._length is None and problem.constraint.cover is None:
            effort = effort_for(problem.method, problem.count(clients.at))
            length = effort.length(candidates_a_pick(plain, rows.positions))
        searcher = replace(searcher, problem=plain)
        if (digest := _digest(searcher, clients, rows.positions, length)) != search:
            graph = searcher.nearest(clients, rows.positions, length + 1, "graph to save")
        return graph, [digest]


def _digest(searcher: Searcher, clients: Clients, among: Ints, length: int) -> str:
    """Name a search by all that it depends on, beyond the data and the metric."""
    problem, data = searcher.problem, searcher.problem.partition
    candidates = replace(data.rows.without_entries(among), weights=None)
    queries = clients.rows.without_entries(clients.at).without_sides()
    facts = (
        replace(data, rows=candidates).digest(),
        replace(data, rows=replace(queries, weights=clients.radii)).digest(),
        (int(length), searcher.n_probes, searcher.is_exact, problem.seed),
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()
