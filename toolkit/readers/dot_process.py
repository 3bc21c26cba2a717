"""Takes Graphviz DOT on stdin, and prints it as node-link JSON. `isolated` runs it.

Graphviz reports a mistake only on its process's stderr, and `{a b …} -- {c d …}` lets a short file fill any
memory.
"""

import html
import json
import re
import sys

from pygraphviz import AGraph, DotError

_LINK_KEYS = ("weight", "len", "label", "capacity")
"""Those that may hold a weight. Most others only say how to draw a link."""


def _label(name: str, label: str) -> str:
    """The words of a label, which may be HTML or have Graphviz's escapes."""
    if re.search(r"</\w+>|<\w+ ?/>", label):
        return html.unescape(re.sub(r"<[^<>]*>", " ", label))
    return html.unescape(
        re.sub(r"\\(.)", lambda one: {"N": name, **dict.fromkeys("nlr", " ")}.get(one[1], one[1]), label)
    )


def _read() -> object:
    graph = AGraph(filename=sys.stdin.buffer)
    nodes = [
        {**node.attr, "id": node, "name": None, "label": _label(node, node.attr.get("label") or "")}
        for node in graph.nodes_iter()
    ]
    keys = [key for key in _LINK_KEYS if key in graph.edge_attr.keys()]  # noqa: SIM118 (its `in` is always true)
    links = [
        {"source": edge[0], "target": edge[1]} | {key: 1 for key in keys if edge.attr.get(key)}
        for edge in graph.edges_iter()
    ]
    return {"nodes": nodes, "links": links, "directed": graph.is_directed()}


if __name__ == "__main__":
    try:
        print(json.dumps(_read()))
    except DotError:
        sys.exit("it holds no graph")
