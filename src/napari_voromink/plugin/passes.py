"""Decide between a refit and a new pass, run it, and store the result with the layer."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer, Shapes
from napari.viewer import Viewer
from psygnal import Signal

from ..interface.kinds import AUTO, LABELS
from ..interface.options import WITHIN
from ..jobs.job import Fit, Job
from ..jobs.preparing import decided, kind_of_ids, split
from ..measure.engine.profiles import Profiles
from ..measure.engine.settings import check_fit
from .controls.form import Controls
from .layers.freshness import fingerprint
from .layers.from_dataset import paintable
from .layers.jobs import METADATA_KEY, finest, hints, layer_job, placed_like
from .layers.sample import chosen_mask, keep_array
from .model.settings import START_A_PASS
from .model.state import Result, state_of
from .segmenting.making import as_segmented, segmented_as
from .worker import Handle, Lane

# Up to this size a layer is copied first, so that painting cannot disturb the pass.
_COPY_BELOW_BYTES = 2**29
# The prepared job, its fingerprint, whether a mask was split for it, its profiles and its table.
_Made = tuple[Job, int | None, bool, Profiles | None, pd.DataFrame]


def _can_refit(job: Job, profiles: Profiles, fit: Fit) -> bool:
    return job.kind.method_for(fit.method) in profiles.methods and (
        fit.r_max is None or fit.r_max <= profiles.r_max * (1 + 1e-9)
    )


class Measuring:
    """All computing behind the table."""

    started = Signal()
    # The layer that got a new pass; a binary image hands its results to a new Labels layer.
    measured = Signal(object)
    refitted = Signal()
    failed = Signal(object)

    def __init__(self, viewer: Viewer, controls: Controls) -> None:
        self._viewer, self._controls = viewer, controls
        self.passes, self.fits = Lane(self.failed.emit), Lane(self.failed.emit)
        self._settings_of_pass: dict[str, Any] = {}

    def cancel(self) -> None:
        """Drop all work in progress."""
        self.passes.cancel()
        self.fits.cancel()

    def measure(self, layer: Layer) -> None:
        """Start a pass. Labels that are as they were keep their profiles."""
        self.cancel()
        fit, settings, state = self._controls.fit, self._controls.settings, state_of(layer)
        sample = settings[WITHIN.name]
        drawn = state_of(sample).revision if isinstance(sample, Layer) else 0
        try:
            keywords = self._controls.keywords()
            if keywords["kind"] == AUTO.name:
                keywords["kind"] = (segmented_as(layer) or AUTO).name
            keywords[WITHIN.name] = chosen_mask(sample, layer)
            job = layer_job(layer, keywords)
        except ValueError as error:
            self.failed.emit(error)
            return
        earlier, revision = state.result, state.revision
        reuse = earlier.profiles if earlier is not None and earlier.exact else None
        copied = (
            isinstance(layer, Labels)
            and isinstance(job.data, np.ndarray)
            and job.data.nbytes < _COPY_BELOW_BYTES
        )

        def work(handle: Handle) -> _Made:
            chosen = decided(as_segmented(job, layer))
            if keywords["kind"] == AUTO.name and job.kind is LABELS:
                chosen = replace(chosen, kind=kind_of_ids(chosen))
            ready, was_split = split(chosen, cancel=handle.cancel), chosen.kind.becomes is not None
            frozen = (
                replace(ready, data=np.array(ready.data)) if copied and not was_split else ready
            )
            checksum = fingerprint(frozen)
            control: dict[str, Any] = {"progress": handle.report, "cancel": handle.cancel}
            if not ready.kind.has_profiles:
                return ready, checksum, was_split, None, frozen.measure(**control)
            check_fit(fit.method, fit.n, ready.geometry.d if ready.kind.in_image else 2)
            profiles = frozen.profile(fit, reuse, **control)
            return ready, checksum, was_split, profiles, ready.fitted(profiles, fit)

        def deliver(made: _Made) -> None:
            ready, checksum, was_split, profiles, table = made
            edited = state.revision != revision
            target, own_settings = layer, settings
            if ready.kind.of_labels and (was_split or not isinstance(layer, Labels)):
                target = self._labels_layer(layer, ready.data, "pieces" if was_split else "labels")
                ready = replace(ready, options=ready.options | {"check_labels": False})
                # The pieces of a segmented phase keep its note, but are no phase.
                is_usual = ready.kind is LABELS and segmented_as(layer) is None
                own_settings = (
                    settings
                    | {"kind": (AUTO if is_usual else ready.kind).name}
                    | ({"background": "", "value": ""} if was_split else {})
                )
            own, mask = state_of(target), ready.keywords.get(WITHIN.name)
            is_a_layer = isinstance(sample, Layer) and finest(sample) is mask
            if isinstance(mask, np.ndarray) and not is_a_layer:
                keep_array(target, "measured", mask)
            if isinstance(layer, Shapes):
                keep_array(layer, "vertices", ready.data)
                keep_array(layer, "faces", ready.options["faces"])
            redrawn = isinstance(sample, Layer) and state_of(sample).revision != drawn
            own.result = Result(
                ready,
                profiles,
                table,
                fit,
                own_settings,
                own.revision - (edited or redrawn),
                copied or not edited,
                fingerprint=checksum,
            )
            wanted = self._controls.fit
            self.measured.emit(target)
            if wanted != fit:
                self._controls.restore(own_settings, wanted)
                self.retune(target)

        self._settings_of_pass = settings
        self.passes.start(work, deliver)
        self.started.emit()

    def _labels_layer(self, source: Layer, labels: Any, role: str) -> Labels:
        """Only a Labels layer can be picked, coloured and given features."""
        made_from = str(source.unique_id), role
        tag = hints(source) | {"made_from": made_from}
        labels = paintable(labels)
        for layer in self._viewer.layers:
            # A layer that the user has painted on is theirs, and stays as it is.
            if hints(layer).get("made_from") == made_from and not state_of(layer).painted:
                layer.data = labels
                for name, value in placed_like(source).items():
                    setattr(layer, name, value)
                return layer
        source.visible = False
        settings = placed_like(source) | {
            "axis_labels": source.axis_labels,
            "metadata": {METADATA_KEY: tag},
        }
        return self._viewer.add_labels(labels, name=f"{source.name} {role}", **settings)

    def retune(self, layer: Layer | None) -> None:
        """Follow the controls: refit if the profiles allow it, and measure again if not."""
        if layer is None:
            return
        result, fit, settings = (
            state_of(layer).result,
            self._controls.fit,
            self._controls.settings,
        )

        def differs(other: dict[str, Any]) -> bool:
            return any(settings[name] != other.get(name, settings[name]) for name in START_A_PASS)

        if self.passes.busy:
            # A running pass takes up a changed fit when it ends.
            if differs(self._settings_of_pass):
                self.measure(layer)
            return
        if result is None:
            return
        profiles = result.profiles
        if (
            profiles is None
            or differs(result.settings)
            or not _can_refit(result.job, profiles, fit)
        ):
            self.measure(layer)
            return

        def deliver(table: pd.DataFrame) -> None:
            if state_of(layer).result is result:
                result.table, result.fit = table, fit
                self.refitted.emit()

        self.fits.follow(lambda _: result.job.fitted(profiles, fit), deliver)
