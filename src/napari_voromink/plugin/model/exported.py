"""The tables that leave the window, with all that is needed to tell how they came about.

The call that reproduces a table and its summary, for napari's console.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd
from napari.layers import Layer, Points, Shapes, Surface

from ...core.types import Array
from ...interface.kinds import CONTACTS, Kind, has_many_rows
from ...interface.options import EDGE_UNCERTAINTY, FACES, OPTIONS, WITHIN
from ...jobs.job import Fit, calls_of
from ...tables.summarising import summarise
from ..layers.jobs import finest, points_transform
from ..layers.notes import kept_array_code, kept_arrays
from ..segmenting.making import segment_call
from .filters import Filters
from .state import Result, state_of


def noted(rows: pd.DataFrame, layer: Layer, filters: Filters) -> pd.DataFrame:
    """Rows of the layer's table, with its name, the filters and whether it is stale."""
    rows = rows.copy(deep=False)
    rows.attrs |= {
        "layer": layer.name,
        "filters": " & ".join(f"({part})" for part in filters.conditions(rows)) or None,
        "stale": state_of(layer).stale or None,
    }
    return rows


def noted_summary(tables: list[pd.DataFrame], filters: Filters) -> pd.DataFrame:
    """A row for each frame of whole tables that were `noted`, with what those have in common."""
    summary = filters.summary({table.attrs["layer"]: table for table in tables})
    summary.attrs |= {
        name: value
        for name, value in tables[0].attrs.items()
        if name not in ("layer", *summary.columns, *summary.attrs)
        and all(table.attrs.get(name) == value for table in tables)
    }
    return summary


def with_fabric(summary: pd.DataFrame, contacts: pd.DataFrame | None) -> pd.DataFrame:
    """A summary of labels, with the fabric of all contacts in each of its frames."""
    if contacts is None or contacts.empty:
        return summary
    keys = [key for key in ("frame", "channel", "slice") if key in summary]
    if keys:
        contacts = contacts[_index(contacts, keys).isin(_index(summary, keys))]
        if contacts.empty:
            return summary
    fabric = summarise(contacts, [])
    names = [name for name in fabric.columns if name.startswith("fabric_")]
    joined = summary.merge(fabric[keys + names], "left" if keys else "cross", on=keys or None)
    units = summary.attrs["units"] | {name: fabric.attrs["units"][name] for name in names}
    joined.attrs = summary.attrs | {"units": units}
    return joined


def _index(table: pd.DataFrame, keys: list[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(table[keys].astype(int))


def _data_of(layer: Layer) -> str:
    return f"viewer.layers[{layer.name!r}].data" + ("[0]" if layer.multiscale else "")


def _call(function: Callable[..., Any] | None, first: str, keywords: dict[str, str]) -> str:
    """Write the call of a public function as Python, with one argument on each line."""
    assert function is not None
    lines = [first, *(f"{name}={text}" for name, text in keywords.items())]
    return f"vm.{function.__name__}(\n" + "".join(f"    {line},\n" for line in lines) + ")"


def _mask_of(layer: Layer, result: Result, mask: Array) -> str:
    chosen = result.settings.get(WITHIN.name)
    if isinstance(chosen, Layer) and finest(chosen) is mask:
        return _data_of(chosen)
    roles = [role for role, own in kept_arrays(layer).items() if own is mask]
    return kept_array_code(layer, roles[0]) if roles else "sample_mask"


def _keywords(layer: Layer, result: Result, kind: Kind) -> dict[str, str]:
    """As Python. Of the defaults, only numbers are written out."""
    keywords = {}
    for name, value in replace(result.job, kind=kind).keywords.items():
        if name == WITHIN.name and not isinstance(value, str):
            keywords[name] = _mask_of(layer, result, value)
        elif name == FACES.name:
            is_drawn = isinstance(layer, Shapes)
            keywords[name] = kept_array_code(layer, name) if is_drawn else f"{_data_of(layer)}[1]"
        elif not isinstance(value, str) or value != OPTIONS[name].default:
            keywords[name] = repr(value)
    return keywords


def _measuring(result: Result, data: str, keywords: dict[str, str]) -> str:
    kind = result.job.kind
    calls = calls_of(kind)
    fit_names = Fit._fields[::-1] if kind.has_profiles else ()
    fit = {name: repr(result.table.attrs[name]) for name in fit_names}
    if kind.fixed_grids:
        return _call(calls.measure, data, keywords | fit)
    reach = fit["r_max"] if result.profiles is None else repr(result.profiles.r_max)
    fitted = ", ".join(f"{name}={text}" for name, text in fit.items())
    return _call(calls.profile, data, keywords | {"r_max": reach}) + f".fit({fitted})"


def python_call(layer: Layer, result: Result, filters: Filters) -> str:
    """It leaves the rows on show in ``table``, and for many objects their ``summary``."""
    table, data = result.table, _data_of(layer)
    lines = ["import napari_voromink as vm", ""]
    segmenting, segmented = segment_call(layer, table.attrs)
    lines, data = lines + segmenting, segmented or data
    if isinstance(layer, Shapes):
        data = kept_array_code(layer, "vertices")
    elif isinstance(layer, Points | Surface):
        matrix, data = points_transform(layer)[0], data + "[0]" * isinstance(layer, Surface)
        data = f"{data} @ {matrix[:, :-1].T.tolist()} + {matrix[:, -1].tolist()}"
    keywords, edge = _keywords(layer, result, result.job.kind), EDGE_UNCERTAINTY.name
    if segmented and keywords.get(edge) == repr(result.job.recorded.get(edge)):
        keywords[edge] = f"settings[{edge!r}]"
    lines.append(f"table = {_measuring(result, data, keywords)}")
    lines += ["table.attrs = settings | table.attrs"] if segmented else []
    in_span = Filters(span=filters.span).conditions(table)
    lines += [f"table = table[{condition}]" for condition in in_span]
    if has_many_rows(table.attrs):
        given = [f", {name}={value}" for name, value in filters.summary_keywords(table).items()]
        lines.append(f"summary = vm.summarise(table{''.join(given)})")
    others = replace(filters, span=None).conditions(table)
    lines += [f"table = table[{condition}]" for condition in others]
    if result.contacts is not None:
        contacts = _call(calls_of(CONTACTS).measure, data, _keywords(layer, result, CONTACTS))
        lines += [f"contacts = {contacts}", "fabric = vm.summarise(contacts)"]
    return "\n".join(lines) + "\n"
