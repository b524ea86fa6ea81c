"""Put results into the ``features`` of a Labels layer, beside the user's columns.

The layer's notes record which columns were written, so that these can be replaced or taken out
again without touching the user's. `reset_duplicate` takes them out of a duplicate, which has not
been measured.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels

from ...core.types import Ints
from ...io.saved_parts import distinct_names
from .colouring import restore_copy
from .notes import notes_of, store_notes, store_written_features, written_features

# This is put before the name of a result's column if the user has a column of that name.
_PREFIX = "voromink_"
# NumPy's booleans and integers, which have no value for a gap.
_TYPES_WITHOUT_GAPS = [np.dtype(code) for code in "?" + np.typecodes["AllInteger"]]


def _label_ids(features: pd.DataFrame) -> pd.Series | Ints:
    """Return the id of the label that each row of the features is about."""
    key = next((name for name in ("index", "label") if name in features), None)
    if key is not None and pd.api.types.is_numeric_dtype(features[key]):
        return features[key]
    # Without a key, napari takes a row's position as its id.
    return np.arange(len(features))


def _users_columns(layer: Labels, measured_ids: pd.Index) -> pd.DataFrame:
    """Return the user's columns, indexed by label id. Empty rows stay only for ``measured_ids``."""
    features = layer.features
    if not features.columns.is_unique:
        features = features.set_axis(distinct_names(features.columns), axis=1)
    features = features.set_axis(_label_ids(features), axis=0)
    not_the_users = [name for name in (*written_features(layer), "index") if name in features]
    users = features.drop(columns=not_the_users)
    # Rows that only a result had filled go with their label.
    is_kept = users.notna().any(axis=1)
    if len(users.columns):
        is_kept |= users.index.isin(measured_ids)
    return pd.DataFrame(users[is_kept])


def users_features(layer: Labels) -> pd.DataFrame:
    """Return the features as they would be had nothing been measured, with the ids in ``index``."""
    if not written_features(layer):
        return pd.DataFrame(layer.features)
    users = _users_columns(layer, pd.Index([]))
    return users.reset_index(names="index") if len(users.columns) else pd.DataFrame()


def remove_features(layer: Labels) -> None:
    """Take the columns of a result out of a layer's features."""
    if written_features(layer):
        layer.features = users_features(layer)
        store_written_features(layer, ())


def write_features(layer: Labels, table: pd.DataFrame) -> None:
    """Add a table of labels to a layer's features, in place of the one written earlier.

    The ids go into two columns: hovering reads ``index``, and other plugins read ``label``.
    """
    results = table.set_axis(table["label"].to_numpy(), axis=0)
    results.attrs = {}
    users = _users_columns(layer, results.index)
    if not users.index.is_unique:
        raise ValueError(
            "The layer's features list a label twice, so the results were not added to them."
        )
    new_ids = results.index.difference(users.index)
    ids = users.index.append(new_ids) if len(users) else results.index
    if len(users) and len(new_ids):
        _allow_gaps(users)

    id_columns = pd.DataFrame({"index": ids}, index=ids)
    if "label" not in users:
        id_columns["label"] = ids
    users_label_is_id = "label" in users and (users["label"] == users.index).all()
    users = users.reindex(ids)
    if users_label_is_id:
        users = users.assign(label=ids)
    results = _rename_apart(results.drop(columns="label"), users)

    joined = pd.concat([id_columns, users, results.reindex(ids)], axis=1)
    layer.features = joined.reset_index(drop=True)
    store_written_features(layer, (*id_columns.columns, *results.columns))


def _allow_gaps(features: pd.DataFrame) -> None:
    """Give whole numbers and flags nullable types, or gaps would make them floats and objects."""
    for name in features.columns[features.dtypes.isin(_TYPES_WITHOUT_GAPS)]:
        features[name] = pd.array(features[name].to_numpy())


def _rename_apart(results: pd.DataFrame, users: pd.DataFrame) -> pd.DataFrame:
    """Prefix the columns of the results until none has the name of one of the user's."""
    while taken := [name for name in results.columns if name in users]:
        results = results.rename(columns={name: _PREFIX + name for name in taken})
    return results


def reset_duplicate(event: Any) -> None:
    """Take off a newly inserted duplicate what a result had put on its original."""
    copy = event.value
    parent_reference = copy.source.parent
    original = None if parent_reference is None else parent_reference()
    if original is None or type(copy) is not type(original):
        return
    restore_copy(copy, original)
    if isinstance(copy, Labels):
        remove_features(copy)
    notes = notes_of(copy)
    if notes.of is not None or notes.made_from is not None:
        store_notes(copy, replace(notes, of=None, made_from=None))
