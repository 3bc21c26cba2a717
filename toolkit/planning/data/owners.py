"""Whose each row of a table is: by a column that names the agents, or else by its position."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import compress, pairwise, product
from typing import Literal, NamedTuple

import numpy as np
from pydantic import StrictInt

from tickmesh.coordinator.topology import Topology
from tickmesh.protocol.arrays import Ints
from tickmesh.protocol.errors import InputError, agents_named, counted, listing, unknown
from tickmesh.readers.layout import key
from tickmesh.readers.numerals import as_ids, is_number
from tickmesh.readers.roles import is_index, says_agent, says_id
from tickmesh.readers.sheet import Sheet

Column = str | StrictInt
AgentColumn = Column | Literal[False] | None
"""False deals the rows by position, and None leaves the choice to the table."""

_NOBODY, _SEVERAL = -1, -2
_NO_ACCIDENT = 6
"""So many numbers are not all agents' ids by chance."""
_WITHIN = (re.compile(r"\w+"), re.compile(r"\d+"))
"""The parts of a cell that may be an agent's name."""
_OPT_OUT = "set objective.agent_column = false to deal the rows by position"


class Naming(NamedTuple):
    """A column, read as the agents' ids or as their labels."""

    column: int | None
    """None for the row numbers that the sheet has set aside."""
    title: str
    cells: list[str]
    agents: Ints
    """Each row's agent by number. It is negative where the cell names none, or several."""
    known: list[str]
    """The ids, or the labels."""

    @property
    def hits(self) -> int:
        return int((self.agents != _NOBODY).sum())

    @property
    def reached(self) -> int:
        return len(np.unique(self.agents[self.agents >= 0]))

    @property
    def in_words(self) -> bool:
        """Whether it names an agent by more than a number, which any column may hold."""
        return not all(map(is_number, set(compress(self.cells, self.agents != _NOBODY))))


class Names:
    """Finds agents by name: as written, or else without regard to letter case and leading zeros."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self._exact = list(names), _numbered(names)

    @classmethod
    def of(cls, topology: Topology) -> list["Names"]:
        """Its ids, and then its labels if it has any."""
        return [cls(names) for names in (topology.ids, topology.labels) if names is not None]

    @cached_property
    def _loose(self) -> dict[str, int]:
        return _numbered(list(map(_loosely, self.names)))

    def has(self, cell: str) -> bool:
        return cell in self._exact or _loosely(cell) in self._loose

    def find(self, cells: list[str]) -> Ints:
        if cells == self.names:  # even labels that repeat are then in their places
            return np.arange(len(cells))
        found = {
            cell: self._exact[cell] if cell in self._exact else self._loose.get(_loosely(cell), _NOBODY)
            for cell in set(cells)
        }
        return np.array([found[cell] for cell in cells], dtype=np.int64)


def _numbered(names: Sequence[str]) -> dict[str, int]:
    numbers: dict[str, int] = {}
    for number, name in enumerate(names):
        numbers[name] = _SEVERAL if name in numbers else number
    return numbers


def _loosely(name: str) -> str:
    name = key(name)
    return (whole.lstrip("0") or "0") if (whole := name.removesuffix(".0")).isdecimal() else name


class Owners:
    """With `among_others`, these agents are a part of the network, and a table may have rows for the rest."""

    def __init__(self, sheet: Sheet, topology: Topology, among_others: bool, notes: list[str]) -> None:
        self._sheet, self._topology, self._among_others, self._notes = sheet, topology, among_others, notes
        self._size = len(topology.ids)

    def find(self, given: AgentColumn, used: Collection[int], one_each: bool) -> Naming | None:
        """The column that names the rows' agents, if any does. The `used` columns hold something else."""
        if given is False:
            return None
        naming: Naming | None
        if given is None:
            plausible = self._names_each if one_each else self._names_owners
            naming = self._likeliest(list(filter(plausible, self._namings(used))))
            if naming is None and one_each:
                self._refuse_hidden_names(used)
        elif (column := self._sheet.column(given)) in used:
            raise InputError(f"objective.agent_column: {self._sheet.title(column)} is used as data too.")
        else:
            naming = self._naming(column, self._sheet.title(column), self._sheet.ids(column))
        if naming is not None:
            self._check(naming, one_each, guessed=given is None)
        return naming

    @cached_property
    def _names(self) -> list[Names]:
        return Names.of(self._topology)

    def _naming(self, column: int | None, title: str, cells: list[str]) -> Naming:
        """Labels that are numbers may fit as well as the ids do. They count, unless the header says id."""
        by_id, *by_label = (
            Naming(column, title, cells, names.find(cells), names.names) for names in self._names
        )
        if not by_label or by_id.hits > by_label[0].hits or np.array_equal(by_id.agents, by_label[0].agents):
            return by_id
        if by_id.hits == by_label[0].hits and column is not None and key(self._sheet.names[column]) == "id":
            return by_id._replace(title=f"{title}, as the graph's ids and not its labels")
        return by_label[0]._replace(title=f"{title}, as the graph's labels")

    def _namings(self, used: Collection[int]) -> list[Naming]:
        sheet = self._sheet
        columns = [column for column in range(len(sheet.names)) if column not in used]
        namings = [self._naming(one, sheet.title(one), as_ids(sheet.texts(one))) for one in columns]
        if sheet.numbering:
            namings.append(self._naming(None, "the unnamed first column", sheet.numbering))
        return [naming for naming in namings if naming.hits]

    def _refuse_hidden_names(self, used: Collection[int]) -> None:
        """'Room 12' and 'hall:' are no ids, but they show that the rows are not in the agents' order."""
        sheet = self._sheet
        columns = set(range(len(sheet.names))).difference(used) if len(sheet.rows) == self._size else ()
        for column, names, pattern in product(sorted(columns), self._names, _WITHIN):
            cells = sheet.texts(column)
            if any(map(is_number, cells)):
                continue
            parts = [[part for part in pattern.findall(cell) if names.has(part)] for cell in cells]
            if all(len(own) == 1 for own in parts):
                agents = names.find([own[0] for own in parts])
                if len(set(agents)) == self._size and (moved := agents != np.arange(self._size)).any():
                    row = int(moved.argmax())
                    raise InputError(
                        f"{sheet.path}: line {sheet.rows[row].line} has {cells[row][:60]!r}, which may be "
                        f"agent {parts[row][0]!r}. Write the names in {sheet.title(column)} as the graph "
                        f"does, or {_OPT_OUT}."
                    )

    def _header(self, naming: Naming) -> str:
        return "" if naming.column is None else self._sheet.names[naming.column]

    def _is_index(self, naming: Naming) -> bool:
        return naming.column is None or is_index(self._sheet, naming.column)

    def _is_plain(self, naming: Naming) -> bool:
        """Whether its cells or its header say that it is meant to hold names."""
        header = self._header(naming)
        named = says_agent(header) or says_id(header) or key(header) in ("name", "label")
        return naming.in_words or (named and not self._is_index(naming))

    def _is_complete(self, naming: Naming) -> bool:
        spare = self._among_others and self._is_plain(naming)
        return naming.reached == naming.hits == self._size and (spare or naming.hits == len(naming.cells))

    def _names_each(self, naming: Naming) -> bool:
        if self._is_complete(naming):
            return True
        if naming.in_words:
            return 2 * naming.hits >= len(naming.cells) or len(set(naming.cells)) == len(naming.cells)
        if self._is_index(naming) or self._counts_alongside(naming):
            return False
        if self._is_plain(naming):
            return 2 * naming.reached > min(self._size, len(naming.cells))
        return naming.reached >= max(_NO_ACCIDENT, 0.8 * self._size, 0.8 * len(naming.cells))

    def _counts_alongside(self, naming: Naming) -> bool:
        """Whether the rows and the agents are numbered in the same order, but from another start."""
        cells, ids = naming.cells, self._topology.ids
        if len(cells) != len(ids) or not all(name.isdecimal() and len(name) < 19 for name in (*cells, *ids)):
            return False
        rising = all(int(low) < int(high) for names in (cells, ids) for low, high in pairwise(names))
        return rising and int(cells[0]) != int(ids[0]) and int(cells[-1]) != int(ids[-1])

    def _names_owners(self, naming: Naming) -> bool:
        if naming.in_words:
            return self._among_others or 2 * naming.hits >= len(naming.cells)
        spare = self._among_others or naming.hits == len(naming.cells)
        return says_agent(self._header(naming)) and naming.reached == self._size and spare

    def _likeliest(self, namings: list[Naming]) -> Naming | None:
        def rank(naming: Naming) -> tuple[bool, bool, bool]:
            return self._is_plain(naming), not self._is_index(naming), naming.hits == len(naming.cells)

        if not namings:
            return None
        best = max(namings, key=lambda naming: (rank(naming), naming.reached))
        rivals = [one for one in namings if (rank(one), one.reached) == (rank(best), best.reached)]
        if any(not np.array_equal(best.agents, one.agents) for one in rivals):
            raise InputError(
                f"{self._sheet.path}: {listing([one.title for one in rivals])} each name the agents, in "
                "different ways. Choose one with objective.agent_column."
            )
        leads = self._is_index(best) or best.column == int(is_index(self._sheet, 0))
        if self._is_plain(best) or leads or self._size >= _NO_ACCIDENT:
            return best
        if np.array_equal(best.agents, np.arange(self._size)):
            return None
        raise InputError(
            f"{self._sheet.path}: {best.title} holds the agents' ids, perhaps by chance. Name it in "
            f"objective.agent_column, or {_OPT_OUT}."
        )

    def _check(self, naming: Naming, one_each: bool, guessed: bool) -> None:
        def cells(kind: int) -> list[str]:
            return list(dict.fromkeys(compress(naming.cells, naming.agents == kind)))

        strangers, problems = cells(_NOBODY), []
        counts = Counter(naming.agents.tolist())
        names = naming.known
        if strangers and not (self._among_others and naming.hits):
            line = self._sheet.rows[int(np.argmax(naming.agents == _NOBODY))].line
            problems.append(
                f"Line {line} has the {unknown('agent', strangers[0], names[:1000])}"
                if len(strangers) == 1
                else f"Not in the graph: {listing(list(map(repr, strangers)))}, from line {line} on."
            )
        if several := cells(_SEVERAL):
            problems.append(f"Several agents are called {listing(list(map(repr, several)))}: use their ids.")
        if one_each:
            if doubled := [names[agent] for agent, count in counts.items() if agent >= 0 and count > 1]:
                problems.append(f"There is more than one row for {agents_named(doubled)}.")
            if missing := [name for agent, name in enumerate(names) if agent not in counts]:
                problems.append(f"There is no row for {agents_named(missing)}.")
        if problems:
            advice = f"Correct the rows, or {_OPT_OUT}." if guessed else "Correct the rows."
            raise InputError(
                f"{self._sheet.path}: the names in {naming.title} do not match the agents. "
                f"{' '.join(problems)} {advice}"
            )
        if strangers:
            self._notes.append(
                f"{self._sheet.path.name}: left out {counted(counts[_NOBODY], 'row')} for others than these "
                f"agents: {listing(strangers)}."
            )
