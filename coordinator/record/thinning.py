"""Keeps a run record within its size, by dropping every second one of the older samples, again and again."""

import sqlite3

_SPARED = 0.25
"""The newest share of the samples is left whole."""
_SWEEP_BYTES = 2**16
"""Samples are dropped about so many bytes at a time, so that no write holds up the run."""
_LOG_SHARE = 8
_SHARED_MEMORY = 2**15


class Thinner:
    """A sweep goes from the first sample towards the newest, a little with each write, and starts again.

    So samples lie the further apart, the older they are.
    """

    def __init__(self, database: sqlite3.Connection, most_bytes: int) -> None:
        """`most_bytes` is for the database and its side files."""
        self._database = database
        self._page = self._pragma("page_size")
        self._log = min(most_bytes // _LOG_SHARE, 1000 * self._page)
        self._most = most_bytes - _SHARED_MEMORY - 2 * self._log
        self._swept = self._stop = 0
        database.execute(f"PRAGMA wal_autocheckpoint = {max(1, self._log // self._page)}")
        database.execute(f"PRAGMA journal_size_limit = {max(0, self._log)}")

    def _pragma(self, name: str) -> int:
        return int(self._database.execute(f"PRAGMA {name}").fetchone()[0])

    def make_room(self, sample_bytes: int) -> None:
        """For one more sample. Each transaction passes through the log, so it needs its room twice."""
        room, pairs = self._most - 3 * sample_bytes, 1 + min(_SWEEP_BYTES, self._log // 4) // sample_bytes
        while (self._pragma("page_count") - self._pragma("freelist_count")) * self._page > room:
            if not self._drop(pairs) and not (self._start_again() and self._drop(pairs)):
                return  # the events, the first sample and the last are never dropped

    def _start_again(self) -> bool:
        count = self._database.execute("SELECT count(*) FROM samples").fetchone()[0]
        if count < 3:
            return False
        query = "SELECT rowid FROM samples ORDER BY rowid DESC LIMIT 1 OFFSET ?"
        self._swept, self._stop = 0, self._database.execute(query, [int(_SPARED * count)]).fetchone()[0]
        return True

    def _drop(self, pairs: int) -> bool:
        query = "SELECT rowid FROM samples WHERE rowid > ? AND rowid < ? ORDER BY rowid LIMIT ?"
        dropped = self._database.execute(query, [self._swept, self._stop, 2 * pairs]).fetchall()[1::2]
        if dropped:
            with self._database:
                self._database.executemany("DELETE FROM samples WHERE rowid = ?", dropped)
            self._swept = dropped[-1][0]
        return bool(dropped)
