"""Follow a folder: take each frame when it is whole, and leave an ordinary store at the end."""

import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr

from hyperfringe.errors import (
    HyperfringeError,
    collected_notes,
    in_brief,
    printable,
    quietly,
    require_number,
    tell,
    warn,
)
from hyperfringe.io.origins import files_behind, origin_attrs
from hyperfringe.io.paths import find_sources, natural
from hyperfringe.io.timing import pattern_of
from hyperfringe.pipeline.inputs import command_record, digest, input_records, named_files
from hyperfringe.pipeline.recipe import Recipe, RecipeLike, recipe_for_reading
from hyperfringe.pipeline.tasks import Runner, no_progress, progress_bars
from hyperfringe.pipeline.watch import correcting, showing
from hyperfringe.pipeline.watch.arrivals import Arrival, Arrivals, arrivals_in
from hyperfringe.pipeline.watch.correcting import Model, Opened
from hyperfringe.pipeline.watch.courses import Measured, measure_frame
from hyperfringe.pipeline.watch.identity import (
    goes_on,
    has_other_values,
    is_same_experiment,
    of_another_experiment,
    original_of,
    refuse_new_experiment,
    was_made_from,
)
from hyperfringe.pipeline.watch.ledger import (
    FINISHED,
    Frame,
    Ledger,
    blank_frame,
    commit,
    earlier_ledgers,
    finished_ledger,
    latest_ledger,
)
from hyperfringe.pipeline.watch.misfit import unfitting
from hyperfringe.pipeline.watch.pulse import pulsing
from hyperfringe.report.side_files import SIDE_FILES
from hyperfringe.store import files, results
from hyperfringe.store.failures import ignoring_failures
from hyperfringe.store.locations import PathLike, absolute, fingerprint, is_url
from hyperfringe.store.workspace import Workspace, workspace

LOOK_EVERY = 0.15  # seconds
SHOW_EVERY = 10.0  # seconds, while more frames are waiting
MORE_BLANK = 0.01  # of its values, than the first frames had: a frame may not be filled yet
BEGUN_ANEW = "begun-anew"  # marks work that was begun with --overwrite
LEARNT_ANEW = "The correction was learnt by another version of hyperfringe, or is damaged. It is learnt anew."


class NothingNew(Exception):
    """Leaves the workspace without publishing."""


def watch(
    folder: PathLike,
    output: PathLike,
    stop: threading.Event,
    recipe: RecipeLike | None = None,
    settings: Mapping[str, Any] | None = None,
    frames: int | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Until ``stop`` is set, or the store has so many ``frames``. A later call goes on where this one ended."""
    reading, settings = recipe_for_reading(recipe, settings), dict(settings or {})
    if frames is not None:
        require_number("frames", frames, 1, whole=True)
    if is_url(output):
        raise HyperfringeError(f"{output}: a watch cannot write to a URL. Name a store on a disk.")
    if reading.input.background and len(find_sources(reading.input.background)) > 1:
        raise HyperfringeError("background: a watch takes one for all frames. For one each, use 'hyperfringe run'.")
    named = [source for path in named_files(reading) for source in find_sources(path)]
    arrivals, records, location = arrivals_in(folder, named), input_records([], reading), absolute(output)
    source = {"folder": printable(str(arrivals.folder)), "pattern": arrivals.pattern, "named": records}
    ledgers = [one for one in earlier_ledgers(location) if one.source or was_made_from(location, arrivals.folder)]
    jobs = (ledger.job for ledger in ledgers if goes_on(ledger, source, recipe, settings))
    job = next(jobs, None) or digest([source, recipe is None, reading.model_dump()])
    origins = files_behind(named)
    is_over = False
    while not is_over:  # twice if the last call was killed while its store took its name
        finished = None if overwrite else finished_ledger(location, job)
        replacing, space = overwrite or bool(finished) or files.exists(f"{location}.partial/{job}"), None
        try:
            with workspace(output, job, [arrivals.folder, *origins], replacing, SIDE_FILES) as space:
                if is_over := not space.ready:
                    _begin(space, overwrite, arrivals_in(folder, named))
                    state = Watch(space, arrivals, source, recipe, settings, reading, frames)
                    state.resume(latest_ledger(space, finished))
                    with pulsing(space.folder, arrivals.folder, state.page_name):
                        state.follow(stop)
                    state.finish(finished, records, origins)
        except NothingNew:
            if finished is None:
                raise HyperfringeError(
                    f"{folder}: no frame of it could be read, so there is no result. Check the folder and the notes."
                ) from None
        except HyperfringeError:
            if space:
                with ignoring_failures():
                    showing.restore_side_files(space)
            raise
        overwrite = False
    return results.open_store(location)


def _begin(space: Workspace, overwrite: bool, arrivals: Arrivals) -> None:
    """``overwrite`` discards earlier work, but not that of the same command, which is repeated after a kill."""
    showing.restore_side_files(space)
    if overwrite:
        begun = latest_ledger(space, None) if files.exists(f"{space.folder}/{BEGUN_ANEW}") else None
        if not (begun and is_same_experiment(begun.frames, arrivals)):
            files.remove(space.folder)
            files.write(f"{space.folder}/{BEGUN_ANEW}", b"")
    showing.keep_side_files(space)


@dataclass
class Watch:
    space: Workspace
    arrivals: Arrivals
    source: dict[str, Any]  # as the ledger has it
    recipe: RecipeLike | None
    settings: dict[str, Any]
    reading: Recipe
    most: int | None  # frames
    ledger: Ledger | None = None
    model: Model | None = None
    outdated: Ledger | None = None  # whose correction cannot be applied any more
    measured: dict[tuple[str, int], Measured] = field(default_factory=dict)  # by where each frame lies
    others: dict[str, tuple] = field(default_factory=dict)  # the shapes of files that are unlike the frames
    replaced: set[str] = field(default_factory=set)  # the frames whose values changed after they were complete
    copies: dict[str, str] = field(default_factory=dict)  # a note on each file that repeats a frame
    latest: str = ""  # the frame that this call took last
    shown: tuple[Any, float] = (None, 0.0)  # what the report shows, and since when
    page: str = ""  # a name for that, once this call has written it

    @property
    def frames(self) -> list[Frame]:
        return self.ledger.frames if self.ledger else []

    @property
    def command(self) -> dict[str, list[str]]:
        """Advice leads to a run on the same files."""
        files = self.arrivals.folder if self.arrivals.pattern == "*" else self.arrivals.folder / self.arrivals.pattern
        return command_record(["run", absolute(files)], self.space.output, self.recipe, self.settings)

    def page_name(self) -> str:
        return self.page

    def resume(self, ledger: Ledger | None) -> None:
        if ledger and (model := correcting.model_of(self.space, ledger, self.reading)):
            self.ledger = ledger.with_frames([frame for frame in ledger.frames if self._is_whole(model, frame)])
            self.model, self.shown = model, ((ledger.revision, []) if ledger.base == ledger.revision else None, 0.0)
            tell(f"Going on after {len(self.frames)} frame{'s' * (len(self.frames) != 1)}.")
        elif ledger:
            self.outdated = ledger
            tell(LEARNT_ANEW)

    def follow(self, stop: threading.Event) -> None:
        tell(f"Watching {self.arrivals.folder}. Press Ctrl-C to finish.")
        while not stop.is_set():
            settled = self.arrivals.poll({frame.name: frame.fingerprint for frame in self.frames})
            self._forget_what_is_no_frame()
            wanted = self._wanted() if self.frames else set(self.arrivals.pending)  # any may be the first frame
            ready = self._ready([one for one in settled if one.source.name in wanted])
            if ready and not self.frames:
                self._learn(correcting.most_alike(ready)[: self.most], [], may_learn_again=True)
            for opened in ready:
                if not stop.is_set() and opened.source.name in self._wanted():
                    self._take(opened)
                if time.monotonic() - self.shown[1] > SHOW_EVERY:
                    self._show()
            if self.most and len(self.frames) >= self.most and not set(self.arrivals.pending) & self._wanted():
                return
            self._show()
            time.sleep(LOOK_EVERY)  # a signal handler that sets the event could deadlock with its own wait
        if waiting := list(self.arrivals.pending):
            warn(f"{in_brief(waiting)}: not taken yet. Watch again to go on.")

    def finish(self, finished: Ledger | None, records: list[dict], origins: list[str]) -> None:
        if not (self.ledger and self.model and self.frames) or (finished and finished.revision == self.ledger.revision):
            showing.restore_side_files(self.space)
            if not self.outdated:
                files.remove(self.space.folder)
            raise NothingNew
        with collected_notes() as notes, progress_bars() as progress:
            for remark in self._remarks():
                warn(remark)
            sources = [source for frame in self.frames if (source := self.arrivals.sources.get(frame.name))]
            folders = [self.arrivals.folder] * (self.arrivals.pattern == "*")
            made_from = origin_attrs([*files_behind(sources), *origins], self.space.output, folders)
            named = {"inputs": records} | self.command | made_from
            showing.finish(Runner(None, progress), self.space, self.ledger, self.model, named, notes)

    def _remarks(self) -> list[str]:
        gone = [frame.name for frame in self.frames if frame.name not in self.arrivals.sources]
        kept = [f"{in_brief(gone)}: no longer in the folder, but still in the result."] * bool(gone)
        renewed = [frame.name for frame in self.frames if frame.name in self.replaced]
        kept += [f"{in_brief(renewed)}: the file changed after it was taken, and was corrected anew."] * bool(renewed)
        passed_over = [f"A frame was passed over. {reason}" for reason in self.arrivals.passed_over.values()]
        return [*passed_over, *kept, *self.copies.values()]

    def _is_whole(self, model: Model, frame: Frame) -> bool:
        """After a power cut it may not be."""
        return frame.part == FINISHED or self._has_arrays(model, frame)

    def _has_arrays(self, model: Model, frame: Frame) -> bool:
        try:
            arrays = correcting.arrays_of(self.space, model, frame)
            return not arrays.unfinished(model.names)
        except (KeyError, ValueError):
            return False

    def _wanted(self) -> set[str]:
        """With a limit, the first frames by name, so that one that is late is not left out for a later one."""
        names = {*self.arrivals.pending, *(frame.name for frame in self.frames)}
        return set(sorted(names, key=natural)[: self.most]) if self.most else names

    def _ready(self, settled: list[Arrival]) -> list[Opened]:
        """Those that are whole and new. Nothing is changed before it is clear that they are of the same experiment."""
        tried = [(arrival, opened) for arrival in settled if (opened := self._opened(arrival))]
        frames = self.frames or (self.outdated.frames if self.outdated and not self.ledger else [])
        known = {frame.name: frame for frame in frames}
        changed = [(known[name], one) for _, one in tried if (name := one.source.name) in known]
        changed = [(frame, opened) for frame, opened in changed if has_other_values(frame, opened)]
        # The frame that was taken last may still have been growing.
        self.replaced |= {frame.name for frame, _ in changed} - {self.latest}
        refuse_new_experiment(changed, self.replaced, frames, self.arrivals.sources)
        ready = []
        for arrival, opened in tried:
            if opened.source.name not in known and (original := original_of(opened, frames, self.arrivals.sources)):
                self._count_once(arrival, original)
            elif opened.source.name not in known and (reason := self._why_foreign(opened, frames)):
                if not self.latest:
                    raise HyperfringeError(reason)
                self.arrivals.done(arrival, reason)
            elif self._is_ready(arrival, opened):
                ready.append(opened)
        return ready

    def _why_foreign(self, opened: Opened, frames: list[Frame]) -> str | None:
        """A file of another shape is passed over in any case, and need not stop a watch."""
        ledger = self.ledger or self.outdated
        if not ledger or correcting.unlike(opened, blank_frame(ledger.template), ""):
            return None
        return of_another_experiment(opened, frames, self.arrivals.sources, not self.latest)

    def _opened(self, arrival: Arrival) -> Opened | None:
        arrival.tried = time.monotonic()
        try:
            return correcting.open_frame(arrival.source, self.reading)
        except HyperfringeError as error:
            if arrival.is_overdue:
                is_taken = any(frame.name == arrival.source.name for frame in self.frames)
                self.arrivals.done(arrival, str(error) + " The result keeps what the file held before." * is_taken)
            return None

    def _count_once(self, arrival: Arrival, original: Frame) -> None:
        """It keeps its place in the series. Only a name without a number, as of a scratch file, gives way."""
        name = arrival.source.name
        self.arrivals.done(arrival)
        if self.ledger and name in self.ledger.gaps:  # it was taken for a late frame
            self.ledger = commit(self.space, replace(self.ledger, gaps=sorted({*self.ledger.gaps} - {name})))
        if self.ledger and pattern_of(original.name) == original.name and original.name not in self.arrivals.sources:
            frames = [replace(frame, name=name) if frame is original else frame for frame in self.frames]
            teachers = [name if teacher == original.name else teacher for teacher in self.ledger.learnt_from]
            self.ledger = commit(self.space, replace(self.ledger, learnt_from=teachers).with_frames(frames))
        else:
            self.copies[name] = f"{name} is {original.name} under another name. It counts once, in its first place."
            warn(self.copies[name])

    def _pass_over(self, arrival: Arrival, reason: str) -> None:
        """A file that is unlike the frames. If it was one of them before, that one goes."""
        if not arrival.is_overdue:
            return
        self.arrivals.done(arrival, reason)
        others = [frame for frame in self.frames if frame.name != arrival.source.name]
        if self.ledger and len(others) < len(self.frames):
            self.ledger = commit(self.space, self.ledger.with_frames(others).with_gaps([arrival.source.name]))

    def _is_ready(self, arrival: Arrival, opened: Opened) -> bool:
        """If not, it is still to be waited for, or has been given up."""
        reason = None
        if self.ledger and self.model and self.frames and not self._would_learn_again(opened):
            reason = correcting.unlike(opened, self.model.template, self.ledger.learnt_from[0])
        if reason:
            self.others[opened.source.name] = opened.cube.shape
            self._pass_over(arrival, reason)
            return False
        lacks_tiles = opened.cube.attrs.get("missing_tiles") and not arrival.is_overtaken  # each may take minutes
        is_unfilled = opened.blank > MORE_BLANK + (self.ledger.blank if self.ledger else 0) and not arrival.is_overdue
        return not (lacks_tiles or is_unfilled) and opened.fingerprint == arrival.fingerprint

    def _would_learn_again(self, opened: Opened) -> bool:
        """If the one frame that was learnt from has changed, it was not whole then."""
        return bool(self.ledger and self.ledger.learnt_from == [opened.source.name] and self._has_all_files())

    def _has_all_files(self) -> bool:
        return all(frame.name in self.arrivals.sources for frame in self.frames)

    def _take(self, opened: Opened) -> None:
        assert self.ledger and self.model
        name, arrival = opened.source.name, self.arrivals.pending[opened.source.name]
        others = [frame for frame in self.frames if frame.name != name]
        if len(others) < len(self.frames) and self._would_learn_again(opened):
            self._learn([opened], others, self.ledger.may_learn_again)
        if reason := correcting.unlike(opened, self.model.template, self.ledger.learnt_from[0]):
            return self._pass_over(arrival, reason)
        if (frame := self._corrected(opened)) is None:
            return None
        if self._brings_the_sample(opened, frame):
            tell(f"{name} is the first frame with a sample in view, so the earlier ones are corrected anew.")
            self._learn([opened], others, may_learn_again=False)
            return self._take(opened)
        ledger = replace(self.ledger, may_learn_again=self.ledger.may_learn_again and not frame.mask_pixels)
        ledger = ledger.with_frames([*(one for one in self.frames if one.name != name), frame])
        self.ledger = commit(self.space, ledger.with_gaps([*self.arrivals.pending, *self.arrivals.passed_over]))
        self.arrivals.done(arrival)
        self.latest = name
        return self._announce(frame)

    def _corrected(self, opened: Opened) -> Frame | None:
        """None if the file changed meanwhile. It is then tried again."""
        assert self.model
        try:
            frame = correcting.correct_frame(Runner(None, no_progress()), self.space, self.model, opened)
        except HyperfringeError:
            if fingerprint(opened.source.files()) == opened.fingerprint:
                raise
            return None
        return frame if fingerprint(opened.source.files()) == opened.fingerprint else None

    def _brings_the_sample(self, opened: Opened, frame: Frame) -> bool:
        """Whether all so far was learnt from empty frames, and this one is not."""
        ledger = self.ledger
        if not (ledger and ledger.may_learn_again and self._has_all_files()) or frame.name in ledger.learnt_from:
            return False
        if frame.mask_pixels or self.recipe is not None:
            return bool(frame.mask_pixels)
        with quietly():
            return correcting.choose_for([opened], None, self.settings)[0].record["name"] not in (
                ledger.choice["name"],
                "film",
            )

    def _learn(self, teachers: list[Opened], earlier: list[Frame], may_learn_again: bool) -> None:
        """The ``earlier`` frames are corrected anew. Nothing is lost before the next commit."""
        tell(f"Learning from {teachers[0].source.name}" + f" and {len(teachers) - 1} more" * (len(teachers) > 1) + ".")
        earlier_ledger = self.ledger or self.outdated or finished_ledger(self.space.output, self.space.job)
        revision = earlier_ledger.revision if earlier_ledger else 0
        ledger = correcting.learn_from(self.space, teachers, self.recipe, self.settings)
        self.model, frames = correcting.model_of(self.space, ledger, self.reading), []
        assert self.model
        for name in (frame.name for frame in earlier):
            try:
                opened = correcting.open_frame(self.arrivals.sources[name], self.reading)
                frame = None if correcting.unlike(opened, self.model.template, name) else self._corrected(opened)
            except HyperfringeError:
                frame = None
            if frame:
                frames.append(frame)
            else:  # it is waited for, or reported, like a new one
                self.arrivals.offer_again(name)
        if self.outdated:
            ledger = self._taken_over(self.outdated, ledger, self.model)
        ledger = replace(ledger, revision=revision, may_learn_again=may_learn_again, source=self.source)
        self.ledger = ledger.with_frames(frames + ledger.frames)

    def _taken_over(self, outdated: Ledger, ledger: Ledger, model: Model) -> Ledger:
        """With the frames whose files are gone, as they were corrected then. All others come in as new ones."""
        gone = [frame for frame in outdated.frames if frame.name not in self.arrivals.sources]
        names, notes = in_brief([frame.name for frame in gone]), [*ledger.notes, LEARNT_ANEW]
        if gone:
            is_alike = all(outdated.template[key] == ledger.template[key] for key in ("sizes", "coords"))
            if not (is_alike and all(self._has_arrays(model, frame) for frame in gone)):
                raise HyperfringeError(
                    f"{names}: no longer in the folder, and the correction must be learnt anew. The earlier results "
                    "are untouched. Put those files back, or choose another name for the result."
                )
            notes.append(f"{names}: still corrected the earlier way, so a step in a time course may come from that.")
        return replace(ledger, notes=notes, base=outdated.base, gaps=outdated.gaps).with_frames(gone)

    def _forget_what_is_no_frame(self) -> None:
        """Interferograms whose spectra have come, or a lone first file, such as a preview, before two that agree."""
        gone = [frame for frame in self.frames if self.arrivals.is_superseded(frame.name)]
        others = {name: shape for name, shape in self.others.items() if name in self.arrivals.sources}
        if len(self.frames) == 1 and self._has_all_files() and len(set(others.values())) < len(others):
            gone, self.others = self.frames, {}
            for name in [*others, gone[0].name]:
                self.arrivals.offer_again(name)
        if self.ledger and gone:
            tell(f"{in_brief([frame.name for frame in gone])} gives way to the files that came after it.")
            self.ledger = commit(self.space, self.ledger.with_frames([one for one in self.frames if one not in gone]))

    def _announce(self, frame: Frame) -> None:
        assert self.ledger
        number = self.frames.index(frame)
        tell(f"Frame {number}: {frame.name}" + f", {frame.mask_pixels} pixels in the mask" * bool(frame.mask_pixels))
        for note in frame.notes if len(self.frames) == 1 else ():
            warn(note)
        if number in unfitting(self.ledger):
            warn(
                f"{frame.name} no longer fits what was learnt from {self.ledger.learnt_from[0]}. Check the sample, "
                "the set-up and the purge. For the final result use 'hyperfringe run', which learns from all frames."
            )

    def _show(self) -> None:
        if not (self.ledger and self.model and self.frames):
            return
        if (state := (self.ledger.revision, self._remarks())) == self.shown[0]:
            return
        cube, known = self.model.prepared(self.model.template), self.measured
        self.measured = {
            (frame.part, frame.index): known.get((frame.part, frame.index))
            or measure_frame(
                correcting.arrays_of(self.space, self.model, frame),
                frame.index,
                self.model.plan.tracking,
                cube,
                self.model.errors,
            )
            for frame in self.frames
        }
        page = digest(state)
        with quietly():  # the end says what is wrong with the times
            attrs = {"notes": self.ledger.notes + state[1]} | self.command
            showing.refresh(self.space, self.ledger, self.model, list(self.measured.values()), attrs, page)
        self.shown, self.page = (state, time.monotonic()), page
