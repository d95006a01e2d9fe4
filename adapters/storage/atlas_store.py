"""Hands the pipeline the atlases that it asks for, from memory, from disk or newly built.

A fine atlas serves the refined estimator. A coarse one is quick to build, and stands in meanwhile.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import structlog
from rich.console import Console
from rich.progress import Progress

from ductwatch.adapters.host.process import cache_directory
from ductwatch.adapters.storage.atlas_file import (
    DamagedAtlasError,
    atlas_path,
    load_atlas,
    save_atlas,
    sole_builder,
)
from ductwatch.adapters.storage.atlas_workers import BuildError, build_atlas
from ductwatch.adapters.storage.atomic import set_aside
from ductwatch.solver.refined.atlas import AtlasRequest, AtlasSpec, Entries
from ductwatch.solver.refined.screen import Atlas, atlas_of
from ductwatch.solver.refined.tuning import Tuning

log = structlog.get_logger()

_RETRY_AFTER_S = 300.0


class AtlasStore:
    """With `wait`, asking blocks until the atlas is there. Without, a thread fetches it.

    Without a `folder` it uses the cache directory of the unit or of the user.
    """

    def __init__(
        self, folder: Path | None = None, *, wait: bool = False, tuning: Tuning | None = None
    ) -> None:
        self.tuning = tuning or Tuning()
        self.folder = folder or cache_directory()
        self.counts = dict.fromkeys(["built", "damaged", "failed", "unsaved"], 0)
        self.arrivals = 0  # grows when an atlas comes in the background
        self._wait = wait
        self._lock = threading.Lock()
        self._held: dict[AtlasRequest, Atlas] = {}
        self._wanted: set[AtlasRequest] = set()
        self._under_way: set[AtlasRequest] = set()
        self._retry_at_s: dict[AtlasRequest, float] = {}
        self._stop = threading.Event()
        # A coarse atlas takes a second or two, and must not queue behind a fine one.
        self._threads = {fine: ThreadPoolExecutor(1, "atlas") for fine in (False, True)}

    @property
    def ready(self) -> int:
        """How many fine atlases are in memory."""
        with self._lock:
            return sum(request.spec.fine for request in self._held)

    @property
    def building(self) -> bool:
        return bool(self._under_way)

    def get(
        self, wanted: Sequence[AtlasRequest], meanwhile: Sequence[AtlasRequest] = (), keep: int = 0
    ) -> dict[AtlasRequest, Atlas]:
        """Those of `wanted` that are ready, or if none is, those of `meanwhile`.

        Fine ones that are not asked for stay while there are no more than `keep` in all, since a
        band that has fallen silent may soon be heard again. The rest are forgotten. An array's
        atlases and those of plain antennas are asked for apart, and leave each other alone.
        """
        if not wanted:
            return {}
        with self._lock:
            asked = [*wanted]
            if not self._wait and not any(request in self._held for request in wanted):
                asked += meanwhile
            kind, now_s = type(wanted[0].spec.paths), time.monotonic()
            apart = [k for k in (*self._wanted, *self._held) if type(k.spec.paths) is not kind]
            self._wanted = {*asked, *self._wanted.intersection(apart)}
            idle = [key for key in reversed(self._held) if key.spec.fine and key not in asked]
            kept = [*idle[: max(keep - len(wanted), 0)], *asked, *apart]
            self._held = {key: atlas for key, atlas in self._held.items() if key in kept}
            self._retry_at_s = {key: at for key, at in self._retry_at_s.items() if at > now_s}
            known = self._held.keys() | self._under_way | self._retry_at_s.keys()
            missing = [request for request in dict.fromkeys(asked) if request not in known]
            self._under_way.update(missing)
        for request in missing:
            if self._wait:
                self._fetch(request)
            elif not self._stop.is_set():
                self._threads[request.spec.fine].submit(self._fetch, request)
        with self._lock:
            ready = {request: self._held[request] for request in wanted if request in self._held}
            return ready or {key: self._held[key] for key in meanwhile if key in self._held}

    def close(self) -> None:
        self._stop.set()
        for threads in self._threads.values():
            threads.shutdown(cancel_futures=True)

    def _fetch(self, request: AtlasRequest) -> None:
        try:
            if request in self._wanted:
                atlas = atlas_of(request, self.entries(request.spec), self.tuning)
                if not self._wait:
                    atlas.prepare()
                with self._lock:
                    self._held[request] = atlas
                    self.arrivals += not self._wait
        except Exception as error:
            if not self._stop.is_set():
                self.counts["failed"] += 1
                log.error(
                    "atlas failed", frequency_hz=request.spec.paths.frequency_hz, error=str(error)
                )
            with self._lock:
                self._retry_at_s[request] = time.monotonic() + _RETRY_AFTER_S
        finally:
            with self._lock:
                self._under_way.discard(request)

    def entries(self, spec: AtlasSpec) -> Entries:
        """From disk, or else built and saved. It blocks, and keeps nothing in memory."""
        path = atlas_path(self.folder, spec)
        with sole_builder(path, self._stop):
            entries = self._load(path, spec)
            if entries is None:
                entries = self._build(spec)
                try:
                    save_atlas(path, spec, entries)
                except OSError as error:
                    self.counts["unsaved"] += 1
                    log.warning("atlas not saved; it is kept in memory", error=str(error))
        return entries

    def _load(self, path: Path, spec: AtlasSpec) -> Entries | None:
        try:
            try:
                return load_atlas(path, spec)
            except DamagedAtlasError as error:
                self.counts["damaged"] += 1
                log.warning("atlas damaged; building it again", file=str(path), cause=str(error))
                set_aside(path)
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            log.warning("atlas cannot be read; building it again", error=str(error))
        return None

    def _build(self, spec: AtlasSpec) -> Entries:
        started_s = time.monotonic()
        with self._progress(spec) as on_rows:
            try:
                entries = build_atlas(spec, polite=not self._wait, stop=self._stop, on_rows=on_rows)
            except KeyboardInterrupt:
                self._stop.set()
                raise
            except (OSError, MemoryError) as error:
                cause = "memory ran out" if isinstance(error, MemoryError) else error
                name = f"the atlas for {spec.paths.frequency_hz / 1e9:g} GHz"
                raise BuildError(f"{name} could not be built: {cause}") from error
        self.counts["built"] += 1
        if not self._wait:
            seconds = round(time.monotonic() - started_s, 1)
            log.info("atlas built", frequency_hz=spec.paths.frequency_hz, fine=spec.fine, s=seconds)
        return entries

    @contextmanager
    def _progress(self, spec: AtlasSpec) -> Iterator[Callable[[int], None]]:
        shown = self._wait and spec.fine
        console = Console(stderr=True)
        with Progress(console=console, disable=not shown, redirect_stdout=False) as progress:
            title = f"Building the atlas for {spec.paths.frequency_hz / 1e9:g} GHz"
            task = progress.add_task(title, total=len(spec.airs))
            yield lambda rows: progress.advance(task, rows)
