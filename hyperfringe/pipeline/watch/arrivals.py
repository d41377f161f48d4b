"""Which measurements in a folder have stopped changing. It looks again and again, since shares send no events."""

import os
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path

from hyperfringe.errors import HyperfringeError, one_line, printable, quietly, warn
from hyperfringe.io.parsing.siblings import listing_once
from hyperfringe.io.paths import natural, without_interferograms, without_notes
from hyperfringe.io.sources import INTERFEROGRAMS, Source, identify, may_be_data
from hyperfringe.store.locations import PathLike, absolute, fingerprint, is_url, local_path

SETTLED = 0.7  # seconds without a change, before a file is tried
RETRY = 1.0  # seconds; a file can become readable unchanged, when its writer unlocks it
# Seconds without a change before a file that cannot be read counts as damaged, and the same if a later one is whole
PATIENCE, PATIENCE_IF_OVERTAKEN = 30.0, 3.0
LATEST = 2  # frames that are folders, as Zarr's are, and are looked into at every turn


@dataclass
class Arrival:
    source: Source
    fingerprint: str
    changed: float  # by the monotonic clock; a share's own may be far off
    tried: float = -RETRY
    is_overtaken: bool = False

    @property
    def is_overdue(self) -> bool:
        return time.monotonic() - self.changed > (PATIENCE_IF_OVERTAKEN if self.is_overtaken else PATIENCE)


@dataclass
class Arrivals:
    folder: Path
    pattern: str
    besides: set[str]  # files that are no frames, such as the background
    sources: dict[str, Source] = field(default_factory=dict)  # by name, in natural order
    pending: dict[str, Arrival] = field(default_factory=dict)
    passed_over: dict[str, str] = field(default_factory=dict)  # and why
    _stamps: dict[str, tuple[int, int]] = field(default_factory=dict)  # each file's size and time
    _owners: dict[str, Source | None] = field(default_factory=dict)
    _read: dict[str, str] = field(default_factory=dict)  # the fingerprints of those that are done
    _strays: dict[str, float] = field(default_factory=dict)  # files of no measurement, and since when

    def poll(self, taken: Mapping[str, str]) -> list[Arrival]:
        """Those to try now. ``taken`` gives the fingerprints of what has been corrected."""
        try:
            with listing_once():
                self._look(taken)
        except (OSError, HyperfringeError) as error:
            warn(f"{self.folder}: it cannot be read for now ({one_line(error)}). It is still being watched.")
            self._stamps = {}
            return []
        now, settled, has_later = time.monotonic(), [], False
        for name in reversed(self.sources):
            if arrival := self.pending.get(name):
                arrival.is_overtaken, is_quiet = has_later, now - arrival.changed > SETTLED
                settled += [arrival] * (is_quiet and now - arrival.tried > RETRY)
                has_later |= is_quiet
            has_later |= name in taken
        return settled[::-1]

    def is_superseded(self, name: str) -> bool:
        """Whether it is interferograms whose spectra have come since."""
        owner = self._owners.get(name)
        return owner is not None and owner.format is INTERFEROGRAMS and name not in self.sources

    def offer_again(self, name: str) -> None:
        self.passed_over.pop(name, None)
        self.pending[name] = Arrival(self.sources[name], "", time.monotonic())

    def done(self, arrival: Arrival, reason: str | None = None) -> None:
        """It is tried again only if it changes."""
        del self.pending[arrival.source.name]
        self._read[arrival.source.name] = arrival.fingerprint
        if reason:
            self.passed_over[arrival.source.name] = reason
            warn(f"A frame was passed over. {reason}")

    def _look(self, taken: Mapping[str, str]) -> None:
        stamps, now = dict(self._listing()), time.monotonic()
        if stamps != self._stamps:
            changed = {name for name, stamp in stamps.items() if self._stamps.get(name) != stamp}
            self._regroup(stamps, changed, taken)
            self._stamps = stamps
        for name in list(self.sources)[-LATEST:]:  # a folder's own time does not show what changes deep within it
            source, read = self.sources[name], self._read.get(name)
            if read and name not in self.pending and Path(source.path).is_dir() and fingerprint(source.files()) != read:
                self.offer_again(name)
        for name, arrival in list(self.pending.items()):
            with suppress(HyperfringeError):  # a file went while it was looked at
                if (found := fingerprint(arrival.source.files())) == taken.get(name):
                    del self.pending[name]
                elif found != arrival.fingerprint:
                    self.pending[name] = Arrival(arrival.source, found, now)
        for name in [name for name, since in self._strays.items() if now - since > PATIENCE]:
            self._strays[name] = float("inf")
            warn(f"{printable(name)} is not taken for a frame: it is a note, or its header file is missing.")

    def _listing(self) -> Iterable[tuple[str, tuple[int, int]]]:
        with os.scandir(self.folder) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):
                    if not entry.name.startswith((".", "~$")):
                        yield entry.name, ((status := entry.stat()).st_size, status.st_mtime_ns)

    def _regroup(self, names: Iterable[str], changed: set[str], taken: Mapping[str, str]) -> None:
        """Whose file each is. That is known for good only once the measurement has been read."""
        before, owners = self.sources, {}
        for name in names:
            owner = self._owners.get(name)
            is_known = owner is not None and owner.name in taken and name not in changed
            owners[name] = owner if is_known else identify(self.folder / name)
        wanted = {owner: None for name, owner in owners.items() if owner and fnmatch(name, self.pattern)}
        found = [one for one in wanted if str(one.path) not in self.besides]
        if not any(one.format.may_be_notes and one.name in taken for one in found):  # or else the frames are text
            with quietly():
                found = without_notes(found, self.folder)
        ordered = sorted(without_interferograms(found), key=lambda source: natural(source.name))
        self._owners, self.sources = owners, {source.name: source for source in ordered}
        touched = {owner.name for name in changed if (owner := owners[name])} | (set(self.sources) - set(before))
        self.passed_over = {name: why for name, why in self.passed_over.items() if name in set(self.sources) - touched}
        self.pending = {
            name: Arrival(source, "", time.monotonic()) if name in touched else self.pending[name]
            for name, source in self.sources.items()
            if name in touched or name in self.pending
        }
        known = {*found, *(one for one in wanted if str(one.path) in self.besides)}
        strays = [name for name, owner in owners.items() if owner not in known and fnmatch(name, self.pattern)]
        self._strays = {
            name: self._strays.get(name, time.monotonic()) for name in strays if may_be_data(self.folder / name)
        }


def arrivals_in(given: PathLike, besides: Iterable[Source]) -> Arrivals:
    """``given`` is a folder, or a pattern within one."""
    if is_url(given):
        raise HyperfringeError(f"{given}: a URL cannot be watched. Mount the share, and name its folder.")
    path = local_path(given)
    is_pattern = not path.exists() and any(sign in path.name for sign in "*?[")
    folder = path.parent if is_pattern else path
    if not folder.is_dir():
        raise HyperfringeError(f"{folder}: it is no folder. Name the one into which the instrument writes.")
    folder = folder.resolve()
    others = {str(Path(absolute(source.path))) for source in besides}
    return Arrivals(folder, path.name if is_pattern else "*", others)
