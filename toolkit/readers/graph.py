"""Graph files. The format is told from the content, or else from the file's name."""

import io
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tickmesh.protocol.errors import InputError
from tickmesh.protocol.scenario import GraphSpec
from tickmesh.readers.edges import holds_graph, read_rows, read_text_table
from tickmesh.readers.listed import Listed, matrix_notes, require_room
from tickmesh.readers.matpower import SIGN, read_network
from tickmesh.readers.memory import require_memory
from tickmesh.readers.node_link import read_dot, read_node_link
from tickmesh.readers.pajek import read_pajek
from tickmesh.readers.text import WESTERN, decode_text, detect_encoding, read_bytes, suffix_of
from tickmesh.readers.workbook import is_workbook, workbook_rows

TABLE_KEYS = ("format", "header", "source", "target")

_GML = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_FOREIGN = {
    "DIMACS": r"\A(?:c(?:[ \t].*)?\n|\n)*+p[ \t]+[a-z]{2,}(?:[ \t]+\d+){2}[ \t]*$",
    "GEXF": r"<gexf\b",
    "GDF": r"\Anodedef>",
}
_FOREIGN_SUFFIXES = {".tgf": "TGF", ".lgl": "LGL"}
"""Both give a meaning to lines that begin with #, and without those they pass for lists of links."""
_SMALLER = "Use a smaller graph."


class _Format(NamedTuple):
    name: str
    sign: str
    suffixes: tuple[str, ...]
    read: Callable[[Any], Listed]
    """Takes text, or bytes that have a `declaration`. Raises a ValueError that says what is wrong."""
    growth: int
    """The bytes of memory that reading takes for each character but a space: less than was measured."""
    declaration: bytes | None = None
    """How a file says that it is in another encoding than Unicode's."""


def read_graph(path: Path, keys: GraphSpec | None = None) -> Listed:
    """The notes do not name the file."""
    keys, raw = keys or GraphSpec(file=str(path)), read_bytes(path)
    if is_workbook(raw):
        return _read_workbook(path, raw, keys)
    if keys.sheet is not None:
        raise InputError(f"graph.sheet: {path} is not a workbook.")
    if keys.encoding is None and (format := _self_described(raw)):
        return _parse(path, format, raw, keys)
    notes: list[str] = []
    text = decode_text(path, raw, keys.encoding, notes)
    del raw
    if format := _format_of(path, text):
        listed = _parse(path, format, text, keys)
    else:
        cells = sum(map(text.count, ",;\t| "))
        require_memory(550 * text.count("\n") + 16 * cells, f"{path}: reading it", _SMALLER)
        if suffix_of(path) == ".adjlist" and keys.format is None and keys.source is None:
            keys = keys.model_copy(update={"format": "neighbours"})
        listed = read_text_table(path, text, keys)
    return listed._replace(notes=notes + listed.notes)


def _self_described(raw: bytes) -> _Format | None:
    """The format of a file that declares a legacy encoding, unless it was since saved as Unicode."""
    for format in _FORMATS:
        declares = format.declaration and re.search(format.declaration, raw)
        if declares and re.search(format.sign.encode(), raw) and detect_encoding(raw) == WESTERN:
            return format
    return None


def _parse(path: Path, format: _Format, content: str | bytes, keys: GraphSpec) -> Listed:
    if stray := [key for key in TABLE_KEYS if getattr(keys, key) is not None]:
        raise InputError(f"graph.{stray[0]}: is for tables, and {path} is {format.name}.")
    spaces = content.count(" ") if isinstance(content, str) else content.count(b" ")
    require_memory(format.growth * (len(content) - spaces), f"{path}: reading it", _SMALLER)
    try:
        return format.read(content)._replace(form=format.name)
    except RecursionError:
        raise InputError(f"{path}: the file is nested too deeply.") from None
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix('graph: ')}") from None
    except (ValueError, OverflowError) as error:
        cause = " ".join(str(error).split())[:300].rstrip(".")
        raise InputError(f"{path}: not valid {format.name}: {cause}.") from None


def _read_workbook(path: Path, raw: bytes, keys: GraphSpec) -> Listed:
    notes: list[str] = []
    rows = workbook_rows(path, raw, keys.sheet, notes, lambda own: holds_graph(own, keys), or_first=False)
    rows = [row for row in rows if not row.cells[0].startswith("# ")]
    sheets = "".join(f" It {note}" for note in notes)  # the links may be on another
    try:
        listed = read_rows(path, rows, keys)
    except InputError as error:
        raise InputError(f"{error}{sheets}") from None
    return listed._replace(notes=notes + listed.notes, doubt=f"{listed.doubt}{sheets}".strip())


def _format_of(path: Path, text: str) -> _Format | None:
    """None for a table."""
    head = text.lstrip()[:1_000_000]
    foreign = [name for name, sign in _FOREIGN.items() if re.search(sign, head[:20_000], re.I | re.M)]
    if suffix_of(path) in _FOREIGN_SUFFIXES and re.search(r"(?m)^#", text):
        foreign.append(_FOREIGN_SUFFIXES[suffix_of(path)])
    if foreign:
        raise InputError(f"{path}: this looks like {foreign[0]}. Save it as GML, GraphML or an edge list.")
    by_content = (format for format in _FORMATS if re.search(format.sign, head))
    by_name = (format for format in _FORMATS if suffix_of(path) in format.suffixes)
    return next(by_content, None) or next(by_name, None)


def _read_gml(text: str) -> Listed:
    import networkx

    # networkx refuses parallel links unless the file declares them, and real files do not.
    text = _GML.sub("graph [ multigraph 1", re.sub(r"\bmultigraph\s+[01]\b", "", text), count=1)
    text = text.replace("\xa0", " ").encode("ascii", "xmlcharrefreplace").decode()
    return _through_networkx(lambda: networkx.parse_gml(text, label="id"))


def _read_graphml(content: str | bytes) -> Listed:
    import networkx

    listed = _through_networkx(lambda: networkx.parse_graphml(content.lstrip(), force_multigraph=True))
    tags = content.encode() if isinstance(content, str) else content
    if others := len(re.findall(rb"<graph[\s>]", tags)[1 + tags.count(b'yfiles.foldertype="group"') :]):
        listed.notes.append(f"read its first graph, and ignored the {others:,} within or after it.")
    return listed


def _through_networkx(parse: Callable[[], Any]) -> Listed:
    try:
        with warnings.catch_warnings(action="ignore"):  # of attributes' types and of ports
            graph = parse()
    except (RecursionError, MemoryError):
        raise
    except Exception as error:  # its parsers raise many kinds, from KeyError to the XML library's own
        raise ValueError(error) from None
    agents = {str(agent): keys for agent, keys in graph.nodes(data=True)}
    link_keys = (key for *_, keys in graph.edges(data=True) for key in keys)
    return Listed.described(agents, graph.edges(), link_keys, graph.is_directed())


def _read_matrix_market(text: str) -> Listed:
    from scipy.io import mminfo, mmread
    from scipy.sparse import coo_array

    text = re.sub(r"(?<=\d),(?=\d)", ".", text)  # scipy would read 0,5 as 0, and lose the link
    raw = (text.replace("\xa0", " ").strip() + "\n").encode()
    rows, columns, entries, _, _, symmetry = mminfo(io.BytesIO(raw))
    if rows != columns or entries > len(raw):
        raise ValueError(f"{rows} × {columns} with {entries} entries is not the size of this graph.")
    require_room(rows, 0)
    matrix = coo_array(mmread(io.BytesIO(raw)))
    linked = matrix.data != 0
    pairs = np.column_stack([matrix.row, matrix.col])[linked]
    notes = matrix_notes(pairs, bool((matrix.data[linked] != 1).any()))
    once = pairs if symmetry == "general" else pairs[pairs[:, 0] >= pairs[:, 1]]
    return Listed([str(number + 1) for number in range(rows)], once, notes, arrows=pairs)


_DOT_GAP = r"(?:\s|//[^\n]*+|#[^\n]*+|/\*(?s:.*?)\*/)*+"
_DOT = rf'(?i)\A{_DOT_GAP}(strict\s+)?(di)?graph\b{_DOT_GAP}("[^"]*"|[^\s\[{{,;]*+){_DOT_GAP}\{{'
_DOT_CHARSET = rb'(?i)charset\s*+=\s*+"?+(?!utf)'
_XML_ENCODING = rb"(?i)\A<\?xml[^>]*encoding\s*+=\s*+.(?!utf)"
_FORMATS = (
    _Format("Matrix Market", r"(?i)\A%%matrixmarket", (".mtx",), _read_matrix_market, 8),
    _Format("MATPOWER", SIGN, (), read_network, 20),
    _Format("GraphML", r"(?i)\A<(\?xml|graphml|!--)", (".graphml",), _read_graphml, 15, _XML_ENCODING),
    _Format("node-link JSON", r'\A(\{\s*"|\[\s*[\[{])', (".json",), read_node_link, 10),
    _Format("Graphviz DOT", _DOT, (".dot", ".gv"), read_dot, 25, _DOT_CHARSET),
    _Format("Pajek", r"(?im)^[ \t]*\*vertices\b", (), read_pajek, 30),
    _Format("GML", f"(?m){_GML.pattern}", (".gml",), _read_gml, 20),
)
