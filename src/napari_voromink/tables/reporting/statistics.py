"""The sentences on which rows were left out, and on how the others were summarised."""

import re
from ast import literal_eval
from collections.abc import Iterator

from ..resampling import RESAMPLES
from .records import Record
from .words import counted, listed, number, sentence

# These match the conditions that the window records in ``attrs["filters"]``.
_LEAST_SIZE = re.compile(r"table\['n_(?:voxels|faces)'\] >= (?P<size>\d+)")
_OFF_THE_BORDER = "~table['touches_border']"
_IN_RANGE = re.compile(
    r"table\['(?P<column>\w+)'\]\.between\((?P<low>[-+.\de]+), (?P<high>[-+.\de]+)\)"
)
_NOT_PICKED = re.compile(r"~table.*\.isin\((?P<ids>\[[-\d(), ]*\])\)")


def filtering_sentences(record: Record) -> Iterator[str]:
    """Tell which rows the window left out of a table."""
    left_out = _left_out_by_filters(record)
    if left_out:
        yield sentence(f"the results leave out {listed(left_out)}")


def summary_sentences(summary: Record, table: Record) -> Iterator[str]:
    """Tell how a summary was made, without the filters that its ``table`` has already told."""
    told = _left_out_by_filters(table)
    left_out = [rows for rows in _left_out_by_summary(summary) if rows not in told]
    if left_out:
        yield sentence(f"the statistics leave out {listed(left_out)}")
    if summary.get("edge_weights") and summary.kind.of_labels:
        weighted = "the coordination" if summary.kind.pairs else "the statistics"
        yield (
            f"In {weighted}, Miles-Lantuéjoul weights make up for the objects that the border cuts."
        )
    if summary.get("pooled"):
        yield f"The {_rows(summary)} of {_pooled(summary)} were pooled."
    if summary.has_any_ending_in("_low"):
        yield (
            f"Confidence intervals (95 %) come from {RESAMPLES} bootstrap resamples of the "
            f"{_rows(summary)}."
        )
    if summary.has("alignment_p"):
        yield (
            f"Alignment was tested by comparing the summed {summary.get('tensor')} tensors with "
            f"those of the same objects, turned at random ({RESAMPLES} trials)."
        )


def _rows(record: Record) -> str:
    """Return the word for what the rows of a table are."""
    if record.kind.pairs:
        return "contacts"
    return "objects" if record.kind.many else "regions"


def _pooled(summary: Record) -> str:
    keys = summary.get("pooled")
    names = [f"{key}s" for key in ("file", "frame", "channel", "slice") if key in keys]
    return f"all {listed(names or [f'{key}s' for key in keys])}"


def _small(record: Record, size: float) -> str:
    unit = f"{record.voxel} faces" if record.kind.pairs else f"{record.voxel}s"
    return f"{_rows(record)} of fewer than {number(size)} {unit}"


def _cut(record: Record) -> str:
    return f"{_rows(record)} that touch the border"


def _left_out_by_summary(summary: Record) -> Iterator[str]:
    if summary.get("min_voxels") and summary.kind.of_labels:
        yield _small(summary, summary.get("min_voxels"))
    if summary.get("exclude_border") and summary.kind.many:
        yield _cut(summary)


def _left_out_by_filters(record: Record) -> list[str]:
    """Describe the rows that fail each condition of a text like "(first) & (second)"."""
    filters = record.get("filters")
    if not filters:
        return []
    conditions = filters.removeprefix("(").removesuffix(")").split(") & (")
    return [_failing(condition, record) for condition in conditions]


def _failing(condition: str, record: Record) -> str:
    if condition == _OFF_THE_BORDER:
        return _cut(record)
    if match := _LEAST_SIZE.fullmatch(condition):
        return _small(record, int(match["size"]))
    if match := _IN_RANGE.fullmatch(condition):
        low = number(float(match["low"]))
        high = number(float(match["high"]))
        return f"{_rows(record)} whose {match['column']} lies outside {low} to {high}"
    if match := _NOT_PICKED.fullmatch(condition):
        count = len(literal_eval(match["ids"]))
        return f"{counted(count, _rows(record).removesuffix('s'))} picked by hand"
    return f"{_rows(record)} that fail the condition {condition}"
