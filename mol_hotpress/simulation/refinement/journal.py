"""What a search for meshes keeps in its store, so that `resume` can go on from there.

``notes.json`` says where the search stands. Each mesh has a file for each commit of its run. None
of this is part of the result: whatever is missing or damaged is simply computed again.
"""

import hashlib
import io
import json
import threading
import zipfile
from contextlib import suppress
from itertools import count
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from mol_hotpress.files.storage.files import write_files
from mol_hotpress.model.fem.mesh import Design
from mol_hotpress.results.sinks import Batch
from mol_hotpress.version import __version__

from .. import run

FOLDER = "checkpoint/meshes"
_NOTES, _FACTS = f"{FOLDER}/notes.json", "checkpoint"


class Journal:
    """The journal of a store, whose lock the caller holds. With no store it keeps nothing.

    Attributes
    ----------
    notes : dict
        Plain data, as it was last noted.
    """

    def __init__(self, store: Path | None = None) -> None:
        self._store, self._written = store, perf_counter()
        self._waiting: dict[str, Any] = {}
        self._lock = threading.RLock()  # Several meshes may be running.
        self.notes: dict[str, Any] = {"version": __version__}
        self._is_usable = False
        with suppress(OSError, ValueError, KeyError):
            found = json.loads((store / _NOTES).read_bytes()) if store else {}
            # Another release may lay out its state otherwise, or come to other numbers.
            if found["notes"]["version"] == __version__ and found["sum"] == _sum(found["notes"]):
                self.notes, self._is_usable = found["notes"], True

    def batches(self, design: Design) -> list[Batch]:
        """Return what is kept of the run on a mesh, up to the first part that is lost."""
        found: list[Batch] = []
        for part in count() if self._store and self._is_usable else ():
            try:
                begins, batch = _decoded(self._store / _name(design, part))  # type: ignore[operator]
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                break
            if begins != (found[-1].time if found else 0.0):
                break
            found.append(batch)
        return found

    def add(self, design: Design, part: int, begins: float, batch: Batch) -> None:
        """Keep the next batch of a run. A quick search never waits for the disk."""
        if self._store:
            with self._lock:
                self._waiting[_name(design, part)] = begins, batch
                if perf_counter() > self._written + run.COMMIT_INTERVAL / 2:
                    self.flush()

    def flush(self) -> None:
        """Put the waiting batches on the disk, and then the notes."""
        if self._store:
            waiting = {name: _encoded(*each) for name, each in self._waiting.items()}
            write_files(self._store, waiting | self._encoded_notes())
            self._waiting, self._written = {}, perf_counter()

    def hand_over(self, runs: dict[Design, Batch]) -> dict[str, bytes]:
        """Return the files of a journal with just these runs, for the store that replaces ours."""
        self._waiting = {}
        files = {_name(design, 0): _encoded(0.0, batch) for design, batch in runs.items()}
        return files | self._encoded_notes()

    def _encoded_notes(self) -> dict[str, bytes]:
        notes = dict(self.notes)  # The search may go on meanwhile.
        return {_NOTES: json.dumps({"notes": notes, "sum": _sum(notes)}).encode()}


def _sum(data: Any) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:16]


def _name(design: Design, part: int) -> str:
    counts = design.thickness_elements * design.split, design.plane_elements
    return f"{FOLDER}/{counts[0]}x{counts[1]}-{_sum([__version__, design])}-{part}.npz"


def _encoded(begins: float, batch: Batch) -> bytes:
    facts = json.dumps({"begins": begins, "time": batch.time, "attrs": batch.attrs}).encode()
    arrays: Any = batch.rows | {_FACTS: np.frombuffer(facts, np.uint8), "last state": batch.state}
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def _decoded(path: Path) -> tuple[float, Batch]:
    with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
        rows = dict(archive)
    facts, state = json.loads(rows.pop(_FACTS).tobytes()), rows.pop("last state")
    return facts["begins"], Batch(rows, facts["time"], state, facts["attrs"])
