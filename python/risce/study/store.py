"""Finished trials on disk, so that a study goes on where it stopped."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from .. import __version__
from ..estimation.method import MethodFile
from ..files import atomic_write
from .trial import REFUSED, Job, Outcome


@dataclass
class _Entry:
    path: Path
    identity: dict[str, Any]
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    unsaved: bool = False


class Store:
    """A JSON file for each job, named by a digest of all that its outcomes depend on.

    A changed setting, seed, version, method's file or set of ray-traced paths names another file,
    so it can never be answered with old outcomes. A file that cannot be understood is computed
    again.
    """

    def __init__(
        self, folder: Path, ray_tracing_digest: str, method_files: Mapping[str, MethodFile]
    ) -> None:
        self._method_files = method_files
        self._folder = folder
        self._ray_tracing_digest = ray_tracing_digest
        self._entries: dict[Job, _Entry] = {}

    def outcomes(self, job: Job) -> dict[int, Outcome]:
        """By channel number."""
        return self._entry(job).outcomes

    def add(self, job: Job, index: int, outcome: Outcome) -> None:
        entry = self._entry(job)
        entry.unsaved = True
        entry.outcomes[index] = outcome

    def forget(self, job: Job) -> None:
        entry = self._entry(job)
        entry.unsaved = True
        entry.outcomes.clear()

    def save(self) -> None:
        for entry in self._entries.values():
            if entry.unsaved:
                text = json.dumps({"job": entry.identity, "outcomes": entry.outcomes})
                with atomic_write(entry.path) as file:
                    file.write(text.encode())
                entry.unsaved = False

    def _entry(self, job: Job) -> _Entry:
        if job not in self._entries:
            identity = _described(job) | {"version": __version__}
            if job.setting.ray_traced:
                identity["ray_tracing"] = self._ray_tracing_digest
            if file := self._method_files.get(job.method):
                identity["source"] = hashlib.sha256(file.source).hexdigest()
            digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
            stem = re.sub(r"[^\w-]", "-", Path(job.method).name)[:64]
            path = self._folder / f"{stem}-{digest[:16]}.json"
            outcomes = _read(path, identity)
            if file:
                # Its failure may have had a cause outside the file, such as a missing package.
                outcomes = {index: each for index, each in outcomes.items() if REFUSED not in each}
            self._entries[job] = _Entry(path, identity, outcomes)
        return self._entries[job]


def _described(job: Job) -> dict[str, Any]:
    """Without the fields that an ideal setting never had, so that its stored trials still count."""
    described = asdict(job)
    if job.setting.is_ideal:
        for name in ("room", "tx_power_dbm", "imperfections"):
            del described["setting"][name]
    elif job.setting.room is not None:
        text = json.dumps(described["setting"]["room"], default=lambda array: array.tolist())
        described["setting"]["room"] = hashlib.sha256(text.encode()).hexdigest()
    return described


def _read(path: Path, identity: dict[str, Any]) -> dict[int, Outcome]:
    try:
        saved = json.loads(path.read_bytes())
        if saved["job"] != identity:
            return {}
        return {int(index): dict(outcome) for index, outcome in saved["outcomes"].items()}
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return {}
