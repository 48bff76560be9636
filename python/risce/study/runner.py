"""Runs the trials that a folder does not yet hold."""

import hashlib
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from ..estimation.method import MethodFile
from ..estimation.options import names_a_file
from ..files.ray_tracing import count_users, load_ray_tracing
from ..model import InputError, Scene, checks
from .results import Results
from .setting import Setting
from .store import Store
from .trial import Job, Trial, run_trial
from .workers import Workers

MAX_CHANNELS = 100_000
_SAVE_EVERY_S = 2.0


class Progress(Protocol):
    """Counts finished trials."""

    def update(self) -> object: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Runner:
    """Runs each job on `n_channels` channels, keeping the outcomes in the folder `cache`.

    Ray-traced jobs take the first users in the folder `ray_tracing`. What the cache holds of the
    methods in `redo` is thrown away.
    """

    cache: Path
    n_channels: int = 100
    workers: Workers = field(default_factory=Workers)
    ray_tracing: Path | None = None
    redo: Collection[str] = ()

    def __post_init__(self) -> None:
        checks.whole("channels", self.n_channels, most=MAX_CHANNELS)

    def run(self, jobs: Iterable[Job], start_progress: Callable[[int, int], Progress]) -> Results:
        """`start_progress` is told how many trials the cache holds, and their total."""
        counts = {job: self._count(job.setting) for job in jobs}
        files = {
            name: MethodFile.read(name)
            for name in {job.method for job in counts}
            if names_a_file(name)
        }
        for file in files.values():
            file.load()
        # A folder that cannot be written shows now, not after the first results.
        self.cache.mkdir(parents=True, exist_ok=True)
        store = Store(self.cache, self._ray_tracing_digest(), files)
        for job in counts:
            if job.method in self.redo:
                store.forget(job)
        # Channel by channel, so that the mix of methods, and with it the pace, stays the same.
        missing = [
            (job, index)
            for index in range(self.n_channels)
            for job, count in counts.items()
            if index < count and index not in store.outcomes(job)
        ]
        total = sum(counts.values())
        if missing:
            with closing(start_progress(total - len(missing), total)) as progress:
                trials = (
                    Trial(job, index, self._scene(job.setting, index), files.get(job.method))
                    for job, index in missing
                )
                self._fill(store, trials, progress)
        return Results(
            {job: [store.outcomes(job)[i] for i in range(count)] for job, count in counts.items()}
        )

    def _fill(self, store: Store, trials: Iterable[Trial], progress: Progress) -> None:
        saved_at = time.monotonic()
        try:
            with closing(self.workers.map(run_trial, trials)) as finished:
                for trial, outcome in finished:
                    store.add(trial.job, trial.index, outcome)
                    if time.monotonic() - saved_at > _SAVE_EVERY_S:
                        store.save()
                        saved_at = time.monotonic()
                    progress.update()
        finally:
            store.save()

    def _count(self, setting: Setting) -> int:
        if not setting.ray_traced:
            return self.n_channels
        if self.ray_tracing is None:
            raise InputError("a ray-traced setting needs the folder of its paths")
        # A folder that cannot be used shows now, not in the middle of the study.
        self._scene(setting, 0)
        return min(self.n_channels, count_users(self.ray_tracing))

    def _scene(self, setting: Setting, index: int) -> Scene | None:
        if not setting.ray_traced or self.ray_tracing is None:
            return None
        return setting.rescaled(load_ray_tracing(self.ray_tracing, index, setting.arrays))

    def _ray_tracing_digest(self) -> str:
        digest = hashlib.sha256()
        for path in sorted(self.ray_tracing.glob("*.txt")) if self.ray_tracing else ():
            digest.update(path.read_bytes())
        return digest.hexdigest()
