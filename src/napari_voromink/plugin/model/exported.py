"""What leaves the window: tables that say how they came about, and the call that repeats them.

An exported table notes its layer and its filters in its attrs. `python_call` writes a script for
napari's console, which measures the layer with the library and applies the same filters.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd
from napari.layers import Layer, Points, Shapes, Surface

from ...core.types import Array
from ...interface.kinds import CONTACTS, Kind, has_many_rows
from ...interface.options import EDGE_UNCERTAINTY, FACES, OPTIONS, SCAN, WITHIN
from ...jobs.job import Fit, calls_of
from ...tables.following.track_columns import is_followed
from ...tables.notes import DOUBT
from ...tables.reporting.paragraph import methods_paragraph
from ...tables.summarising import summarise
from ..layers.jobs import finest, points_transform
from ..layers.notes import kept_array_code, kept_arrays
from ..segmenting.making import segment_call
from .filters import Filters
from .picks import GROUP
from .state import Result, state_of

# The columns that tell the frames of one layer apart.
_FRAME_KEYS = ("frame", "channel", "slice")


def noted(rows: pd.DataFrame, layer: Layer, filters: Filters) -> pd.DataFrame:
    """Return the rows with their layer, filters, staleness and decisions in their attrs."""
    rows = rows.copy(deep=False)
    state = state_of(layer)
    condition = " & ".join(f"({part})" for part in filters.conditions(rows))
    rows.attrs |= {
        "layer": layer.name,
        "filters": condition or None,
        "stale": state.stale or None,
    }
    if state.decisions.made:
        rows.attrs["decisions"] = dict(Counter(made.action for made in state.decisions.made))
    return rows


def noted_summary(tables: dict[str, pd.DataFrame], filters: Filters) -> pd.DataFrame:
    """Summarise unfiltered tables that were `noted`, and keep the attrs that they all share."""
    summary = filters.summary(tables)
    all_attrs = [table.attrs for table in tables.values()]
    taken_names = {"layer", *summary.columns, *summary.attrs}
    summary.attrs |= {
        name: value
        for name, value in all_attrs[0].items()
        if name not in taken_names and all(attrs.get(name) == value for attrs in all_attrs)
    }
    return summary


def paragraph_on(layer: Layer, result: Result, filters: Filters) -> str:
    """Write the methods paragraph for the rows that pass the filters, and for their summary."""
    table = noted(result.table, layer, filters)
    summary = filters.summary({layer.name: table}) if has_many_rows(table.attrs) else None
    return methods_paragraph(filters.applied_to(table), summary)


def with_fabric(summary: pd.DataFrame, contacts: pd.DataFrame | None) -> pd.DataFrame:
    """Add to a summary of labels the fabric of all contacts in each of its frames."""
    if contacts is None or contacts.empty:
        return summary
    keys = [key for key in _FRAME_KEYS if key in summary]
    if keys:
        is_summarised = _frames_of(contacts, keys).isin(_frames_of(summary, keys))
        contacts = contacts[is_summarised]
        if contacts.empty:
            return summary
    fabric = summarise(contacts, [])
    columns = [name for name in fabric.columns if name.startswith("fabric_")]
    if keys:
        joined = summary.merge(fabric[keys + columns], "left", on=keys)
    else:
        joined = summary.merge(fabric[columns], "cross")
    fabric_units = {name: fabric.attrs["units"][name] for name in columns}
    joined.attrs = summary.attrs | {"units": summary.attrs["units"] | fabric_units}
    return joined


def _frames_of(table: pd.DataFrame, keys: list[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(table[keys].astype(int))


def python_call(layer: Layer, result: Result, filters: Filters) -> str:
    """Write the Python that reproduces a layer's result in napari's console.

    The script leaves the rows on show in ``table``, and for many objects their ``summary``.
    If the contacts were measured, it also leaves ``contacts`` and ``fabric``.
    """
    segmenting_lines, segmented_name = segment_call(layer, result.table.attrs)
    lines = ["import napari_voromink as vm", "", *segmenting_lines]

    data = _measured_data_code(layer, segmented_name)
    keywords = _keywords_code(layer, result, result.job.kind)
    edge = EDGE_UNCERTAINTY.name
    if segmented_name and keywords.get(edge) == repr(result.job.recorded.get(edge)):
        # The lines that segment the scan leave their findings in ``settings``.
        keywords[edge] = f"settings[{edge!r}]"
    lines.append(f"table = {_measuring_code(result, data, keywords)}")
    if segmented_name:
        lines.append("table.attrs = settings | table.attrs")
    lines += _doubting_lines(result.table, has_settings=bool(segmented_name))
    if is_followed(result.table):
        lines.append("table = vm.follow_grains(table)")

    lines += _filtering_lines(result.table, filters)
    if result.contacts is not None:
        contact_keywords = _keywords_code(layer, result, CONTACTS)
        call = _call_code(calls_of(CONTACTS).measure, data, contact_keywords)
        lines += [f"contacts = {call}", "fabric = vm.summarise(contacts)"]
    return "\n".join(lines) + "\n"


def _layer_data_code(layer: Layer) -> str:
    """Write the expression for a layer's data, at its finest level."""
    code = f"viewer.layers[{layer.name!r}].data"
    return f"{code}[0]" if layer.multiscale else code


def _measured_data_code(layer: Layer, segmented_name: str | None) -> str:
    """Write the expression for what was measured: voxels, or coordinates in the result's unit."""
    if isinstance(layer, Shapes):
        return kept_array_code(layer, "vertices")
    code = segmented_name or _layer_data_code(layer)
    if not isinstance(layer, Points | Surface):
        return code
    coordinates = f"{code}[0]" if isinstance(layer, Surface) else code
    matrix, _ = points_transform(layer)
    linear_part = matrix[:, :-1].T.tolist()
    shift = matrix[:, -1].tolist()
    return f"{coordinates} @ {linear_part} + {shift}"


def _mask_code(layer: Layer, result: Result, mask: Array) -> str:
    """Write the expression for the sample mask, or a placeholder if no layer holds it."""
    chosen = result.settings.get(WITHIN.name)
    if isinstance(chosen, Layer) and finest(chosen) is mask:
        return _layer_data_code(chosen)
    for role, array in kept_arrays(layer).items():
        if array is mask:
            return kept_array_code(layer, role)
    return "sample_mask"


def _faces_code(layer: Layer) -> str:
    """Write the expression for the faces of a mesh, or for the edges of drawn shapes."""
    if isinstance(layer, Shapes):
        return kept_array_code(layer, FACES.name)
    return f"{_layer_data_code(layer)}[1]"


def _keywords_code(layer: Layer, result: Result, kind: Kind) -> dict[str, str]:
    """Write the value of each keyword for this kind. Strings at their default are left out."""
    keywords = {}
    for name, value in replace(result.job, kind=kind).keywords.items():
        if name == WITHIN.name and not isinstance(value, str):
            keywords[name] = _mask_code(layer, result, value)
        elif name == SCAN.name:
            scan = state_of(layer).scan
            keywords[name] = "scan" if scan is None else _layer_data_code(scan)
        elif name == FACES.name:
            keywords[name] = _faces_code(layer)
        elif not isinstance(value, str) or value != OPTIONS[name].default:
            keywords[name] = repr(value)
    return keywords


def _call_code(function: Callable[..., Any] | None, data: str, keywords: dict[str, str]) -> str:
    """Write the call of a public function, with one argument on each line."""
    assert function is not None
    arguments = [data, *(f"{name}={code}" for name, code in keywords.items())]
    body = "".join(f"    {argument},\n" for argument in arguments)
    return f"vm.{function.__name__}(\n{body})"


def _measuring_code(result: Result, data: str, keywords: dict[str, str]) -> str:
    """Write the expression that gives the result's whole table."""
    kind = result.job.kind
    calls = calls_of(kind)
    fit = {}
    if kind.has_profiles:
        fit = {name: repr(result.table.attrs[name]) for name in reversed(Fit._fields)}
    if kind.fixed_grids:
        return _call_code(calls.measure, data, keywords | fit)
    # The table depends on how far the profiles were sampled, so that is repeated as well.
    reach = fit["r_max"] if result.profiles is None else repr(result.profiles.r_max)
    profiling = _call_code(calls.profile, data, keywords | {"r_max": reach})
    fit_arguments = ", ".join(f"{name}={code}" for name, code in fit.items())
    return f"{profiling}.fit({fit_arguments})"


def _doubting_lines(table: pd.DataFrame, *, has_settings: bool) -> list[str]:
    """Write the lines that put a doubt about the segmentation into every row's note."""
    if not table.attrs.get(DOUBT):
        return []
    doubt = f"table.attrs[{DOUBT!r}]"
    lines = [] if has_settings else [f"{doubt} = {table.attrs[DOUBT]!r}"]
    return [*lines, f"table['note'] = (table['note'] + '; ' + {doubt}).str.removeprefix('; ')"]


def _filtering_lines(table: pd.DataFrame, filters: Filters) -> list[str]:
    """Write the lines that filter ``table`` and summarise it.

    The filters on size and border come after the summary, since `summarise` applies them itself.
    """
    first_conditions = Filters(span=filters.span, picks=filters.picks).conditions(table)
    other_conditions = [part for part in filters.conditions(table) if part not in first_conditions]
    lines = [f"table[{GROUP!r}] = ''"] if filters.picks.groups else []
    for name, rows in filters.picks.groups.items():
        lines.append(f"table.loc[{rows.as_code(table)}, {GROUP!r}] = {name!r}")
    lines += [f"table = table[{condition}]" for condition in first_conditions]
    if has_many_rows(table.attrs):
        keywords = filters.summary_keywords(table)
        arguments = ["table", *(f"{name}={value}" for name, value in keywords.items())]
        lines.append(f"summary = vm.summarise({', '.join(arguments)})")
    lines += [f"table = table[{condition}]" for condition in other_conditions]
    return lines
