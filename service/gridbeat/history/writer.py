"""Stores parcels and events, and prunes the oldest. One thread at a time may use it."""

import contextlib
import itertools
import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import orjson

from gridbeat.config.history import HistorySettings
from gridbeat.history import database, retention
from gridbeat.history.blocks import EARLIEST_NS, Integers, block_starts, overlaid, pack, unpack
from gridbeat.history.database import OVERLAPPING, READ_BLOCKS, scalar
from gridbeat.history.events import Event
from gridbeat.history.parcel import Chunk, Parcel, sorted_chunks
from gridbeat.history.summaries import summarise
from gridbeat_estimators.reports import Reports

# Each step of SQLite gives up the GIL, and winning it back from a busy event loop can take 5 ms.
# So a statement inserts many rows: as many as fit the 999 values that old versions allow.
_ROWS_A_STATEMENT = 50


class Writer:
    """Any call may raise one of `database.FAULTS`. It has then changed nothing."""

    def __init__(self, path: Path, settings: HistorySettings) -> None:
        self._settings = settings
        self._ids: dict[str, int] = {}
        self.newest_ns: dict[str, int] = {}
        self._database = database.open_to_write(path, retention.log_bytes(settings))
        try:
            self._load_channels()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._database.close()

    def disown_standing_alarms(self) -> None:
        """Nothing will clear what an earlier run raised: whether it stands is no longer known."""
        rows = self._database.execute("SELECT json FROM events WHERE until_s = ?", [math.inf])
        events = [Event.of(orjson.loads(text) | {"active": None}) for (text,) in rows]
        self.store_events([event._replace(until_s=time.time()) for event in events])

    def store_events(self, events: Sequence[Event]) -> None:
        if events:
            with self._transaction():
                self._insert("events", [(*event, int(time.time())) for event in events], "REPLACE")

    def store(self, parcel: Parcel) -> None:
        names = list(parcel.keys)
        if new := [(None, name) for name in names if name not in self._ids]:
            with self._transaction():
                self._insert("channels", new, "INSERT OR IGNORE")
            self._ids = dict(self._database.execute("SELECT name, id FROM channels"))
        newest_ns = dict(self.newest_ns)
        with self._transaction():
            for chunks, replace in ((parcel.published, True), (parcel.filled[::-1], False)):
                if chunks:
                    self._store_chunk(names, sorted_chunks(chunks), replace, newest_ns)
        self.newest_ns = newest_ns

    def prune(self) -> None:
        with self._transaction():
            channels_ended = retention.prune(self._database, self._settings)
        if channels_ended:
            self._load_channels()
        retention.shrink(self._database, self._settings)

    def _load_channels(self) -> None:
        self._ids = dict(self._database.execute("SELECT name, id FROM channels"))
        self.newest_ns = database.newest_by_channel(self._database)

    def _store_chunk(
        self, names: Sequence[str], chunk: Chunk, replace: bool, newest_ns: dict[str, int]
    ) -> None:
        keys, reports = chunk
        time_ns = reports["time_ns"]
        ids = np.array([self._ids[name] for name in names]).take(keys)
        starts = block_starts(keys, time_ns)
        ends = np.append(starts[1:], len(keys))
        fresh = np.ones(len(keys), bool)
        columns = (keys[starts], starts, ends, time_ns[starts], time_ns[ends - 1])
        for key, start, end, first_ns, last_ns in np.column_stack(columns).tolist():
            name = names[key]
            if first_ns <= newest_ns.get(name, EARLIEST_NS):
                fresh[start:end] = not self._merge(self._ids[name], reports[start:end], replace)
            if last_ns > newest_ns.get(name, EARLIEST_NS):
                newest_ns[name] = last_ns
        if fresh.all():
            self._append(ids, reports, starts)
        elif fresh.any():  # The cuts stay as they were, lest a block straddle one that was merged.
            places = np.cumsum(fresh) - 1
            self._append(ids[fresh], reports.compress(fresh), places[starts[fresh[starts]]])

    def _merge(self, channel: int, reports: Reports, replace: bool) -> bool:
        """Store the reports together with the blocks that they overlap, if there are any."""
        start_ns, end_ns = reports["time_ns"][[0, -1]].tolist()
        where = {"channel": channel, "start": start_ns, "end": end_ns}
        execute = self._database.execute
        stored = unpack(execute(READ_BLOCKS, where))
        if not len(stored):
            return False
        merged = overlaid([stored, reports] if replace else [reports, stored])
        if replace or len(merged) > len(stored):
            blocks = f"SELECT block FROM spans WHERE {OVERLAPPING}"
            execute(f"DELETE FROM blocks WHERE id IN ({blocks})", where)
            execute(f"DELETE FROM spans WHERE {OVERLAPPING}", where)
            ids = np.full(len(merged), channel)
            self._append(ids, merged, block_starts(ids, merged["time_ns"]))
        return True

    def _append(self, ids: Integers, reports: Reports, starts: Integers) -> None:
        time_ns, now_s = reports["time_ns"], int(time.time())
        numbers = scalar(self._database, "SELECT max(id) FROM blocks") + 1 + np.arange(len(starts))
        lasts = np.append(starts[1:], len(reports)) - 1
        spans = np.column_stack((ids[starts], time_ns[starts], time_ns[lasts], numbers)).tolist()
        blocks = [
            (number, channel, first_ns, now_s, *packed)
            for (channel, first_ns, _, number), packed in zip(
                spans, pack(reports, starts), strict=True
            )
        ]
        self._insert("blocks", blocks)
        self._insert("spans", [*map(list.__add__, spans, summarise(reports, starts).tolist())])

    def _insert(self, table: str, rows: Sequence[Sequence[object]], verb: str = "INSERT") -> None:
        marks = f"({','.join('?' * len(rows[0]))})"
        for start in range(0, len(rows), _ROWS_A_STATEMENT):
            some = rows[start : start + _ROWS_A_STATEMENT]
            statement = f"{verb} INTO {table} VALUES {','.join([marks] * len(some))}"
            self._database.execute(statement, [*itertools.chain.from_iterable(some)])

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._database:  # It commits, or rolls back.
            self._database.execute("BEGIN IMMEDIATE")
            yield
