"""Read a causal diagram from arrows, such as "Z -> X; Z -> Y; X -> Y", or dagitty's export."""

import re
from dataclasses import dataclass, field
from itertools import product

from epimodels.errors import InputError, WrongTypeError

_TOKEN = re.compile(
    r"""(?P<space>[^\S\n]+)
      | (?P<arrow><->|->|<-)
      | (?P<marks>\[(?:"[^"]*"|[^\]"])*\])
      | (?P<name>"[^"]+"|`[^`]+`|\w[\w.]*)
      | (?P<sign>[;\n{},])
      | (?P<stray>.)""",
    re.VERBOSE,
)
_WRAPPER = re.compile(r"\s*(?:dag|digraph)\b[\w\s]*\{(.*)\}\s*", re.DOTALL)
_GRAPH_SETTING = re.compile(r'(?m)(?:^|(?<=[;\s]))bb\s*=\s*"[^"]*"')
MAX_EDGES = 20_000


@dataclass
class Diagram:
    """`confounded` pairs share an unmeasured cause; `marks` are dagitty's, such as "latent"."""

    marks: dict[str, set[str]] = field(default_factory=dict)
    edges: list[tuple[str, str]] = field(default_factory=list)
    confounded: list[tuple[str, str]] = field(default_factory=list)

    def marked(self, *marks: str) -> list[str]:
        return [node for node, held in self.marks.items() if held & set(marks)]

    def connect(self, left: list[str], arrow: str, right: list[str]) -> None:
        if len(self.edges) + len(self.confounded) + len(left) * len(right) > MAX_EDGES:
            raise InputError(f"the DAG has over {MAX_EDGES:,} arrows; leave out what is irrelevant")
        pairs = product(right, left) if arrow == "<-" else product(left, right)
        (self.confounded if arrow == "<->" else self.edges).extend(pairs)


def parse_dag(text: str) -> Diagram:
    if not isinstance(text, str):
        raise WrongTypeError(
            f"dag must be text such as 'Z -> X; X -> Y'; got {type(text).__name__}"
        )
    wrapped = _WRAPPER.fullmatch(text)
    body = _GRAPH_SETTING.sub("", wrapped.group(1) if wrapped else text)
    diagram = Diagram()
    previous: list[str] = []
    group: list[str] | None = None
    arrow, joined = "", False

    def unreadable(position: int) -> InputError:
        return InputError(
            f"cannot read the DAG near {body[max(0, position - 15) : position + 15]!r}; write "
            "arrows such as 'Z -> X; X -> Y', with quotes around names that have spaces"
        )

    for match in _TOKEN.finditer(body):
        kind, token = match.lastgroup, match.group()
        nodes = None
        if kind == "name":
            name = token[1:-1] if token[0] in '"`' else token
            diagram.marks.setdefault(name, set())
            # Outside dagitty's own format, 'blood pressure -> Y' is more likely one name than two.
            if group is None and previous and not arrow and not wrapped:
                raise unreadable(match.start())
            if group is None:
                nodes = [name]
            else:
                group.append(name)
        elif kind == "space" or (token in ",;\n" and group is not None):
            continue
        elif token == "{" and group is None:
            group = []
        elif token == "}" and group:
            nodes, group = group, None
        elif kind == "arrow" and previous and not arrow and group is None:
            arrow = token
        elif kind == "marks" and previous and not arrow and group is None:
            for node in [] if joined else previous:
                diagram.marks[node].update(
                    re.findall(r"\w+", re.sub(r'=\s*("[^"]*"|\w*)', "", token))
                )
        elif token in ";\n" and not arrow:
            previous = []
        else:
            raise unreadable(match.start())
        if nodes:
            diagram.connect(previous if arrow else [], arrow, nodes)
            previous, arrow, joined = nodes, "", bool(arrow)
    if arrow or group is not None or not diagram.marks:
        raise unreadable(len(body))
    return diagram
