"""Put results into ``layer.features``, beside the user's own columns.

A duplicate is the user's own layer, and has not been measured.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels

from ...io.saved_parts import distinct_names
from .colouring import restore_copy
from .notes import notes_of, store_notes, store_written_features, written_features

_PREFIX = "voromink_"
_WITHOUT_GAPS = [np.dtype(code) for code in "?" + np.typecodes["AllInteger"]]


def _own_features(layer: Labels, ids: pd.Index) -> pd.DataFrame:
    """The user's columns, indexed by label id."""
    features, written = layer.features, written_features(layer)
    if not features.columns.is_unique:
        features = features.set_axis(distinct_names(features.columns), axis=1)
    key = next((name for name in ("index", "label") if name in features), None)
    if key is not None and not pd.api.types.is_numeric_dtype(features[key]):
        key = None
    # Without a key, napari takes a row's position as its id.
    own = features.set_axis(features[key] if key else np.arange(len(features)), axis=0)
    own = own.drop(columns=[name for name in (*written, "index") if name in own])
    # Rows that only we had filled go with their label.
    return pd.DataFrame(own[own.notna().any(axis=1) | (own.index.isin(ids) & (own.shape[1] > 0))])


def users_features(layer: Labels) -> pd.DataFrame:
    """The features as they would be had nothing been measured, with the ids in ``index``."""
    if not written_features(layer):
        return pd.DataFrame(layer.features)
    own = _own_features(layer, pd.Index([]))
    return own.reset_index(names="index") if own.shape[1] else pd.DataFrame()


def remove_features(layer: Labels) -> None:
    """Take our columns out again."""
    if written_features(layer):
        layer.features = users_features(layer)
        store_written_features(layer, ())


def write_features(layer: Labels, table: pd.DataFrame) -> None:
    """Replace the columns that were written earlier.

    Hovering reads the column ``index``, and other plugins read ``label``.
    """
    ours = table.set_axis(table["label"].to_numpy(), axis=0)
    ours.attrs = {}
    own = _own_features(layer, ours.index)
    if not own.index.is_unique:
        raise ValueError(
            "The layer's features list a label twice, so the results were not added to them."
        )
    new_rows = ours.index.difference(own.index)
    ids = own.index.append(new_rows) if len(own) else ours.index
    if len(own) and len(new_rows):
        # Gaps would turn the user's whole numbers and flags into floats and objects.
        for name in own.columns[own.dtypes.isin(_WITHOUT_GAPS)]:
            own[name] = pd.array(own[name].to_numpy())
    keeps_ids = "label" in own and (own["label"] == own.index).all()
    ours = ours.drop(columns="label")
    while taken := [name for name in ours.columns if name in own]:
        ours = ours.rename(columns={name: _PREFIX + name for name in taken})
    keys = pd.DataFrame({"index": ids} | ({} if "label" in own else {"label": ids}), index=ids)
    own = own.reindex(ids).assign(label=ids) if keeps_ids else own.reindex(ids)
    layer.features = pd.concat([keys, own, ours.reindex(ids)], axis=1).reset_index(drop=True)
    store_written_features(layer, (*keys.columns, *ours.columns))


def reset_duplicate(inserted: Any) -> None:
    """If a new layer is a duplicate, take off it what a result had put on its original."""
    copy = inserted.value
    original = copy.source.parent and copy.source.parent()
    if original is None or type(copy) is not type(original):
        return
    restore_copy(copy, original)
    if isinstance(copy, Labels):
        remove_features(copy)
    notes = notes_of(copy)
    if notes.of is not None or notes.made_from is not None:
        store_notes(copy, replace(notes, of=None, made_from=None))
