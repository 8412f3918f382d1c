"""Which covariates to adjust for, given a causal diagram."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import combinations, islice
from typing import Any

import networkx as nx

from epimodels.arguments import as_list
from epimodels.bias.dag_text import Diagram, parse_dag
from epimodels.errors import InputError, NotFoundError, listing, suggestion
from epimodels.models.fit import Fit, model_of
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate
from epimodels.results.output.display import section
from epimodels.results.result import Content, Result

MAX_SETS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class AdjustmentSets(Result):
    """`sets` are the minimal ones. The other fields describe the covariates of a fit."""

    sets: tuple[frozenset[str], ...]
    sufficient: bool | None = None
    mediators: tuple[str, ...] = ()
    colliders: tuple[str, ...] = ()

    def _details(self) -> dict[str, Any]:
        verdict = {name: getattr(self, name) for name in ("sufficient", "mediators", "colliders")}
        return {"adjustment": {"sets": [sorted(nodes) for nodes in self.sets], **verdict}}

    @classmethod
    def _restored(cls, content: Content, details: dict[str, Any]) -> "AdjustmentSets":
        named = (tuple(details[name]) for name in ("mediators", "colliders"))
        return cls(content, tuple(map(frozenset, details["sets"])), details["sufficient"], *named)


def adjustment_sets(
    dag: str,
    exposure: str | None = None,
    outcome: str | None = None,
    *,
    unmeasured: Collection[str] = (),
    fit: Fit | None = None,
) -> AdjustmentSets:
    """The minimal sets of measured variables that identify the exposure's total effect.

    `dag` is arrows, as in "Z -> X; Z -> Y; X -> Y", or dagitty's export, whose marks can stand
    in for `exposure`, `outcome` and `unmeasured`. Nodes marked `selected` or `adjusted` are
    conditioned on. With `fit`, the result also says whether its
    covariates are `sufficient`, and names the `mediators` and `colliders` among them.

    >>> adjustment_sets("Z -> X; Z -> Y; X -> Y", "X", "Y").sets
    (frozenset({'Z'}),)
    """
    diagram, notes = parse_dag(dag), Notes()
    x, y = _node(diagram, exposure, "exposure"), _node(diagram, outcome, "outcome")
    hidden = {_node(diagram, name, "unmeasured node") for name in as_list(unmeasured)}
    hidden |= set(diagram.marked("latent", "unobserved", "unmeasured"))
    if x == y or hidden & {x, y}:
        raise InputError("the exposure and the outcome must be two different, measured nodes")
    graph = _graph(diagram)
    causal = nx.descendants(graph, x) & (nx.ancestors(graph, y) | {y})
    forbidden = causal.union(*(nx.descendants(graph, node) for node in causal))
    backdoor = graph.copy()
    backdoor.remove_edges_from([(x, node) for node in causal])
    selected, adjusted = (set(diagram.marked(mark)) for mark in ("selected", "adjusted"))
    given, found = selected | adjusted, []
    if not given & (forbidden | {x, y}):
        allowed = set(diagram.marks) - hidden - forbidden - given - {x, y}
        separators = _minimal_separators(backdoor, x, y, allowed, given)
        found = [nodes | adjusted for nodes in islice(separators, MAX_SETS + 1)]
    sets = sorted(found[:MAX_SETS], key=lambda nodes: (len(nodes), sorted(nodes)))
    if len(found) > MAX_SETS:
        notes.add(f"There are over {MAX_SETS:,} minimal sets; only that many are listed.")
    if spoilers := sorted(given & (forbidden | {x, y})):
        notes.warn(
            f"No set is valid: the analysis is selected on or adjusted for {listing(spoilers)}, "
            f"which is on a causal path from {x} to {y} or follows from one."
        )
    elif not sets:
        notes.warn(f"No set of measured variables closes every backdoor path from {x} to {y}.")
    elif not sets[0]:
        notes.add("No adjustment is needed: no backdoor path is open.")
    if selected and sets:
        notes.add(f"The effect is that among people selected on {listing(sorted(selected))}.")
    if adjusted and sets:
        notes.add(f"Every set includes {listing(sorted(adjusted))}, marked as adjusted.")
    if not causal:
        notes.add(f"The diagram has no causal path from {x} to {y}.")

    verdict: dict[str, Any] = {}
    if fit is not None:
        used = _covariates(fit, x, y, diagram, notes)
        verdict = {
            "sufficient": not (used | selected) & (forbidden | {x, y})
            and nx.is_d_separator(backdoor, {x}, {y}, used | selected),
            "mediators": tuple(sorted(used & causal)),
            "colliders": tuple(node for node in sorted(used) if _is_collider(graph, node, x, y)),
        }
        _note_verdict(used, sorted((used & forbidden) - causal), notes, **verdict)
    names = [f"{{{', '.join(sorted(nodes))}}}" for nodes in sets]
    content = Content(
        f"Minimal adjustment sets for the effect of {x} on {y}",
        tuple(
            Estimate(n, "adjustment set", len(s), method="backdoor")
            for n, s in zip(names, sets, strict=True)
        ),
        0.95,
        notes.publish(),
        (section("", ["Adjust for"], [[name] for name in names or ["no set suffices"]]),),
        methods=(
            f"By the backdoor criterion, the minimal adjustment sets were: {listing(names, 20)}."
        ),
        provenance=(("dag", dag),),
    )
    return AdjustmentSets(content, tuple(sets), **verdict)


def _node(diagram: Diagram, name: object, role: str) -> str:
    if name is None:
        if len(diagram.marked(role)) != 1:
            raise InputError(f"name the {role}, or mark exactly one node [{role}] in the DAG")
        return diagram.marked(role)[0]
    if not isinstance(name, str) or name not in diagram.marks:
        raise NotFoundError(f"{role} {name!r} is not in the DAG; {suggestion(name, diagram.marks)}")
    return name


def _graph(diagram: Diagram) -> Any:
    graph = nx.DiGraph(diagram.edges)
    graph.add_nodes_from(diagram.marks)
    # A pair serves as the name of its hidden common cause, since it can clash with no node.
    graph.add_edges_from((pair, node) for pair in diagram.confounded for node in pair)
    if not nx.is_directed_acyclic_graph(graph):
        cycle = [edge[0] for edge in nx.find_cycle(graph)]
        raise InputError(
            f"the DAG has a cycle, {' -> '.join([*cycle, cycle[0]])}; remove an arrow, or give a "
            "variable one node for each time"
        )
    return graph


def _minimal_separators(
    backdoor: Any, x: str, y: str, allowed: set[str], given: set[str]
) -> Iterator[frozenset[str]]:
    """d-separation is plain separation in the moral graph of the ancestors."""
    ancestors = {x, y, *given}.union(*(nx.ancestors(backdoor, node) for node in (x, y, *given)))
    moral = nx.moral_graph(backdoor.subgraph(ancestors))
    moral.remove_nodes_from(given)
    for node in ancestors - allowed - given - {x, y}:
        moral.add_edges_from(combinations(list(moral[node]), 2))
        moral.remove_node(node)
    if moral.has_edge(x, y):
        return

    def fence_around_outcome(removed: set[str]) -> frozenset[str]:
        side = nx.node_connected_component(nx.restricted_view(moral, removed, []), y)
        return frozenset(nx.node_boundary(moral, side))

    # Start next to the exposure, and push one member at a time toward the outcome.
    queue = [fence_around_outcome({x, *moral[x]})]
    seen = set(queue)
    for fence in queue:
        yield fence
        for node in sorted(fence - set(moral[y])):
            moved = fence_around_outcome({*fence, *moral[node]})
            if moved not in seen:
                seen.add(moved)
                queue.append(moved)


def _covariates(fit: Fit, x: str, y: str, diagram: Diagram, notes: Notes) -> set[str]:
    predictors = model_of(fit, "fit=").design.predictors
    if x not in predictors:
        raise NotFoundError(
            f"exposure {x!r} is not in the fit; name the DAG's nodes as its columns"
        )
    unknown = [name for name in predictors if name not in diagram.marks]
    if unknown:
        notes.warn(f"The verdict ignores covariates that are not in the DAG: {listing(unknown)}.")
    return set(predictors) - set(unknown) - {x, y}


def _is_collider(graph: Any, node: str, x: str, y: str) -> bool:
    """Whether arrows meet at `node` on a path: two parents reach x and y by separate routes."""
    routes = graph.to_undirected()
    routes.remove_node(node)
    source, sink = object(), object()
    routes.add_node(source)
    routes.add_edges_from(
        [(source, parent) for parent in graph.predecessors(node)] + [(x, sink), (y, sink)]
    )
    return nx.node_connectivity(routes, source, sink) == 2


def _note_verdict(
    used: set[str],
    downstream: list[str],
    notes: Notes,
    sufficient: bool,
    mediators: tuple[str, ...],
    colliders: tuple[str, ...],
) -> None:
    verdict = "suffice" if sufficient else "do not suffice"
    notes.add(
        f"The fit's covariates ({listing(sorted(used), 50)}) {verdict} for the total effect.",
        not sufficient,
    )
    if mediators:
        notes.add(f"Mediators: {listing(mediators)}. Adjusting for one removes part of the effect.")
    if colliders:
        notes.add(
            f"Colliders: {listing(colliders)}. Adjusting for one opens a path unless "
            "another covariate closes it."
        )
    if downstream:
        notes.add(
            "Caused by the outcome or a mediator, so not to be adjusted for: "
            f"{listing(downstream)}."
        )
