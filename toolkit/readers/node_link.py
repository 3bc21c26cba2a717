"""Node-link JSON, as networkx, D3 and Cytoscape write it, and Graphviz DOT, which is turned into it."""

import json
import re
from collections import Counter
from importlib.util import find_spec
from typing import Any

import orjson

from tickmesh.protocol.errors import InputError
from tickmesh.protocol.tables import agent_id
from tickmesh.readers.isolated import run_isolated
from tickmesh.readers.listed import Attributes, Listed

_ENDS = (("source", "target"), ("from", "to"))


def read_dot(content: str | bytes) -> Listed:
    if find_spec("pygraphviz") is None:
        raise InputError(
            "DOT files need pygraphviz, which has no wheel for some machines. With a C compiler and "
            "Graphviz's headers, run: pip install '.[dot]'. Or save the graph as GraphML."
        )
    if isinstance(content, str):  # decoded already, whatever it says of itself
        content = re.sub(r'\bcharset\s*=\s*("[^"\n]*"|[\w-]+)', 'charset="UTF-8"', content).encode()
    done = run_isolated("dot_process.py", content, 2**28 + 400 * len(content))
    # Graphviz only prints its complaints, and hands over what it has read until then.
    if complaint := done.stderr.decode(errors="replace").strip():
        if "memory exhausted" in complaint:
            raise InputError("the file is nested too deeply, or one statement chains thousands of links.")
        if "memory" not in complaint.lower():
            raise ValueError(complaint.splitlines()[0].removeprefix("Error: ").removeprefix("Warning: "))
    if done.returncode or complaint:
        raise InputError("Graphviz ran out of memory. Use a smaller graph, or save it as a list of links.")
    document = orjson.loads(done.stdout)
    listed = _listed(document)
    more = re.search(rb"(?i)\}\s*(strict\s+)?(di)?graph\b[^\[{]{0,200}\{", content) is not None
    return listed._replace(notes=listed.notes + ["read its first graph only."] * more)


def read_node_link(text: str) -> Listed:
    try:
        return _listed(json.loads(text))  # orjson refuses the NaN that Python writes for a missing attribute
    except UnicodeEncodeError:
        raise ValueError("a name holds half of a character") from None


def _listed(document: Any) -> Listed:
    top = document if isinstance(document, dict) else {}
    inner = next((top[key] for key in ("elements", "graph") if "nodes" not in top and key in top), top)
    inner = inner if isinstance(inner, dict) else {}
    nodes, links = inner.get("nodes"), inner.get("links", inner.get("edges"))
    if not (isinstance(nodes, list) and isinstance(links, list)):
        raise ValueError('it should have a list of "nodes", and one of "links" or "edges"')
    nodes = [_flat(node) if isinstance(node, dict) else {"id": node} for node in nodes]
    ends, link_keys = [], dict[str, None]()
    for number, link in enumerate(links, 1):
        if isinstance(link, list) and len(link) >= 2:
            link = dict(zip(("source", "target", "weight"), link, strict=False))
        link = _flat(link) if isinstance(link, dict) else {}
        if (keys := next((keys for keys in _ENDS if all(key in link for key in keys)), None)) is None:
            raise ValueError(f'link {number} has no "source" and "target"')
        ends += [link[key] for key in keys]
        link_keys |= dict.fromkeys(key for key in link if key not in keys)
    ids, ends = _resolved(nodes, ends)
    said = inner.get("directed", top.get("directed"))
    directed = None if said is None else bool(said)
    pairs = zip(ends[::2], ends[1::2], strict=True)
    listed = Listed.described(dict(zip(ids, nodes, strict=True)), pairs, link_keys, directed)
    "".join([*listed.ids, *(listed.labels or ()), *listed.notes]).encode()
    return listed


def _flat(element: dict[str, Any]) -> Attributes:
    """Cytoscape keeps an element's id and ends under "data"."""
    if isinstance(data := element.get("data"), dict) and not {"id", "source"} & element.keys():
        return {key: value for key, value in element.items() if key != "data"} | data
    return element


def _resolved(nodes: list[Attributes], ends: list[Any]) -> tuple[list[str], list[str]]:
    """The nodes' ids, and the id at each end. D3's links may give a node's name, or its place in the list."""
    named = [_id(end) for end in ends]
    by_place = all(type(end) is int and 0 <= end < len(nodes) for end in ends)
    key = next((key for key in ("id", "key", "name") if all(key in node for node in nodes)), None)
    if key is None and any("id" in node for node in nodes):
        raise ValueError(f'node {[("id" in node) for node in nodes].index(False) + 1} has no "id"')
    ids = [_id(node[key]) for node in nodes] if key else []
    if by_place and (key is None or (key == "name" and len(set(ids)) < len(ids))):
        return [str(place) for place in range(len(nodes))], named
    if twice := [agent for agent, count in Counter(ids).items() if count > 1]:
        raise ValueError(f"two nodes are called {twice[0]!r}")
    known = set(ids)
    if by_place and ((key == "name" and not known.issuperset(named)) or known.isdisjoint(named)):
        return ids, [ids[end] for end in ends]
    for place, end in enumerate(named):
        if end not in known:
            raise ValueError(f"link {place // 2 + 1} names {end[:60]!r}, which is not among the nodes")
    return ids, named


def _id(value: object) -> str:
    if isinstance(value, dict):  # after a layout, D3's links hold their nodes
        value = value.get("id", value.get("name"))
    if value is None:
        raise ValueError("an id is null")
    return agent_id(tuple(value) if isinstance(value, list) else value)
