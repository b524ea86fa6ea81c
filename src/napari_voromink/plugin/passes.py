"""Measure the layer on show, and store the result in its state.

A pass reads the layer, and takes the steps of `jobs.preparing` on the worker. A refit needs only
the profiles of the last pass, and is quick enough to follow a slider. `Measuring.retune` chooses
between them.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer, Shapes
from napari.viewer import Viewer
from psygnal import Signal

from ..core.types import Array
from ..interface.kinds import AUTO, KINDS
from ..interface.options import WITHIN
from ..jobs.job import Fit, Job
from ..jobs.preparing import decided, kind_of_ids, split
from ..measure.engine.profiles import Profiles
from ..tables.following.follow_grains import follow_grains
from ..tables.following.track_columns import can_follow, is_followed, tracks_in, with_tracks
from .controls.form import Controls
from .layers.freshness import fingerprint
from .layers.from_dataset import paintable
from .layers.jobs import finest, layer_job, placed_like
from .layers.notes import keep_array, notes_of
from .layers.sample import chosen_mask
from .model.settings import START_A_PASS, Settings
from .model.state import Result, state_of
from .segmenting.making import as_segmented, segmented_as
from .worker import Handle, Lane

# In bytes. Smaller labels are copied first, so that painting cannot disturb the pass.
_COPY_BELOW_BYTES = 2**29


@dataclass(frozen=True)
class _Request:
    """A pass as it was asked for, and the state of the layers at that time.

    Attributes
    ----------
    layer, job, fit, settings
        What is measured, and the values of the controls.
    labels_are_presumed
        Whether the job is for labels only because the layer is a Labels layer.
    reuse
        The profiles of the last pass, which serve for the labels that have not changed.
    revision, sample_revision
        Those of the layer, and of the layer of its sample mask.
    follows
        Whether the grains are followed, as they were in the last pass.
    """

    layer: Layer
    job: Job
    fit: Fit
    settings: Settings
    labels_are_presumed: bool
    reuse: Profiles | None
    revision: int
    sample_revision: int
    follows: bool

    @property
    def copies_labels(self) -> bool:
        """Whether the pass works on a copy of the layer's data."""
        data = self.job.data
        is_small = isinstance(data, np.ndarray) and data.nbytes < _COPY_BELOW_BYTES
        return is_small and isinstance(self.layer, Labels)


class _Outcome(NamedTuple):
    """What a pass gives. The ``job`` is prepared, and ``was_split`` if its mask became pieces."""

    job: Job
    was_split: bool
    fingerprint: int | None
    table: pd.DataFrame
    profiles: Profiles | None


def _sample_revision(settings: Settings) -> int:
    sample = settings[WITHIN.name]
    return state_of(sample).revision if isinstance(sample, Layer) else 0


def _run_pass(request: _Request, handle: Handle) -> _Outcome:
    """Prepare the job of a request and measure it. This runs on the worker."""
    job = decided(as_segmented(request.job, request.layer))
    if request.labels_are_presumed:
        job = replace(job, kind=kind_of_ids(job))
    was_split = job.kind.needs_splitting
    job = split(job, cancel=handle.cancel)
    snapshot = job
    if request.copies_labels and not was_split:
        snapshot = replace(job, data=np.array(job.data))
    checksum = fingerprint(snapshot)
    table, profiles = snapshot.measure_for_refitting(
        request.fit, request.reuse, progress=handle.report, cancel=handle.cancel
    )
    if request.follows and can_follow(table):
        table = follow_grains(table)
    return _Outcome(job, was_split, checksum, table, profiles)


def _settings_of_new_labels(request: _Request, outcome: _Outcome) -> Settings:
    """Return the controls' values that would measure the labels which a pass has made."""
    kind = outcome.job.kind
    # The pieces of a segmented phase keep its note, but are no phase.
    is_usual = kind.of_labelled_grains and segmented_as(request.layer) is None
    settings = request.settings | {"kind": AUTO.name if is_usual else kind.name}
    if outcome.was_split:
        settings |= {"background": "", "value": ""}
    return settings


def _keep_arrays_for_the_call(request: _Request, job: Job, target: Layer) -> None:
    """Keep the arrays that were measured but are no layer's data, for the copied call."""
    sample = request.settings[WITHIN.name]
    mask = job.keywords.get(WITHIN.name)
    is_a_layer = isinstance(sample, Layer) and finest(sample) is mask
    if isinstance(mask, np.ndarray) and not is_a_layer:
        keep_array(target, "measured", mask)
    if isinstance(request.layer, Shapes):
        keep_array(request.layer, "vertices", job.data)
        keep_array(request.layer, "faces", job.options["faces"])


class Measuring:
    """All computing behind the table: ``passes`` and ``fits`` are its two lanes."""

    started = Signal()
    # The layer that got a new pass; a binary image hands its results to a new Labels layer.
    measured = Signal(object)
    refitted = Signal()
    failed = Signal(object)

    def __init__(self, viewer: Viewer, controls: Controls) -> None:
        self._viewer = viewer
        self._controls = controls
        self.passes = Lane(self.failed.emit)
        self.fits = Lane(self.failed.emit)
        self._settings_of_pass: Settings = {}

    def cancel(self) -> None:
        """Drop all work in progress."""
        self.passes.cancel()
        self.fits.cancel()

    def measure(self, layer: Layer) -> None:
        """Start a pass. Labels that are as they were keep their profiles."""
        self.cancel()
        try:
            request = self._request_for(layer)
        except ValueError as error:
            self.failed.emit(error)
            return
        self._settings_of_pass = request.settings
        state = state_of(layer)
        # A review measures after each correction, and would repeat the same warnings each time.
        self.passes.quiet = state.decisions.corrected_at == state.revision
        self.passes.start(partial(_run_pass, request), partial(self._store, request))
        self.started.emit()

    def retune(self, layer: Layer | None) -> None:
        """Follow the controls: refit if the profiles allow it, and measure again if not."""
        if layer is None:
            return
        if self.passes.busy:
            # A running pass takes up a changed fit when it ends.
            if self._calls_for_a_pass(self._settings_of_pass):
                self.measure(layer)
            return
        result = state_of(layer).result
        if result is None:
            return
        fit = self._controls.fit
        profiles = result.profiles
        if (
            profiles is None
            or self._calls_for_a_pass(result.settings)
            or not result.job.can_refit(profiles, fit)
        ):
            self.measure(layer)
            return

        def store_table(table: pd.DataFrame) -> None:
            if state_of(layer).result is result:
                # A fit moves no grain, and following anew would hold up a dragged slider.
                if is_followed(result.table):
                    table = with_tracks(table, tracks_in(result.table))
                result.table = table
                result.fit = fit
                self.refitted.emit()

        self.fits.follow(lambda _: result.job.fitted(profiles, fit), store_table)

    def _calls_for_a_pass(self, earlier: Settings) -> bool:
        """Tell whether a control that starts a pass has changed since the earlier settings."""
        settings = self._controls.settings
        return any(settings[name] != earlier[name] for name in START_A_PASS if name in earlier)

    def _request_for(self, layer: Layer) -> _Request:
        """Read the controls. Raises ValueError if they cannot work for this layer."""
        settings = self._controls.settings
        keywords = self._controls.keywords()
        kind = KINDS[keywords["kind"]]
        if kind.is_automatic:
            kind = segmented_as(layer) or kind
        keywords["kind"] = kind.name
        keywords[WITHIN.name] = chosen_mask(settings[WITHIN.name], layer)
        job = layer_job(layer, keywords)
        state = state_of(layer)
        earlier = state.result
        return _Request(
            layer,
            job,
            self._controls.fit,
            settings,
            labels_are_presumed=kind.is_automatic and job.kind.of_labelled_grains,
            reuse=earlier.profiles if earlier is not None and earlier.exact else None,
            revision=state.revision,
            sample_revision=_sample_revision(settings),
            follows=earlier is not None and is_followed(earlier.table),
        )

    def _store(self, request: _Request, outcome: _Outcome) -> None:
        """Make the outcome of a pass the result of its layer, or of a Labels layer made for it."""
        was_edited = state_of(request.layer).revision != request.revision
        job = outcome.job
        target = request.layer
        settings = request.settings
        if job.kind.of_labels and (outcome.was_split or not isinstance(target, Labels)):
            role = "pieces" if outcome.was_split else "labels"
            target = self._labels_layer(request.layer, job.data, role)
            scan = state_of(request.layer).scan
            if scan is not None:
                state_of(target).remember_scan(scan, self._viewer.layers)
            job = replace(job, options=job.options | {"check_labels": False})
            settings = _settings_of_new_labels(request, outcome)
        _keep_arrays_for_the_call(request, job, target)

        state = state_of(target)
        is_stale = was_edited or _sample_revision(request.settings) != request.sample_revision
        state.result = Result(
            job,
            outcome.profiles,
            outcome.table,
            request.fit,
            settings,
            revision=state.revision - 1 if is_stale else state.revision,
            exact=request.copies_labels or not was_edited,
            fingerprint=outcome.fingerprint,
        )
        # Showing the result sets the controls to its fit, so the user's latest is read first.
        wanted_fit = self._controls.fit
        self.measured.emit(target)
        if wanted_fit != request.fit:
            self._controls.restore(settings, wanted_fit)
            self.retune(target)

    def _labels_layer(self, source: Layer, labels: Array, role: str) -> Labels:
        """Put labels into a Labels layer, since no other can be picked, coloured or described."""
        made_from = (str(source.unique_id), role)
        labels = paintable(labels)
        for layer in self._viewer.layers:
            # A layer that the user has painted on is theirs, and stays as it is.
            if notes_of(layer).made_from == made_from and not state_of(layer).painted:
                layer.data = labels
                for name, value in placed_like(source).items():
                    setattr(layer, name, value)
                return layer
        source.visible = False
        new_layer = self._viewer.add_labels(
            labels,
            name=f"{source.name} {role}",
            axis_labels=source.axis_labels,
            metadata=replace(notes_of(source), made_from=made_from).as_metadata(),
            **placed_like(source),
        )
        scan = state_of(source).scan
        if scan is not None:
            state_of(new_layer).remember_scan(scan, self._viewer.layers)
        return new_layer
