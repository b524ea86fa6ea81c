"""Join the sentences on segmenting, measuring and summarising into a paragraph."""

from collections.abc import Sequence

import pandas as pd

from ...core.errors import warn
from ..grouping import Tables, named_tables
from .measuring import measuring_sentences
from .records import Record, records_of
from .segmenting import segmenting_sentences
from .statistics import filtering_sentences, summary_sentences


def methods_paragraph(table: Tables, summary: pd.DataFrame | None = None) -> str:
    """Write a paragraph for the methods section of a paper, from what a table records.

    It tells how the image was segmented, split and corrected, which estimator and version
    measured it, what the error bars hold, and which rows were left out. What the table does not
    record is not mentioned, such as the rows that your own script has dropped.

    Parameters
    ----------
    table : DataFrame, or a list or a dictionary of them
        Any table of this package: as it was measured, compact, or read by pandas from a file
        that was written by `io.write_table`, the command or the window. To have the segmentation
        described, add the ``settings`` of `segment` first, with ``table.attrs |= settings``.
    summary : DataFrame, optional
        The result of `summarise`. It adds its filters, weights, intervals and test.

    Returns
    -------
    str
        One paragraph. Values that were found for each scan, such as its blur, are given as a
        range. Tables that were made in different ways get a paragraph each, which begins with
        the names of their files if those are recorded.

    Examples
    --------
    >>> table = vm.measure_labels(np.pad(np.ones((20, 20), int), 2), 0.5, unit="mm")
    >>> vm.methods_paragraph(table).split(" were computed")[0]
    'Minkowski tensors of each labelled object (2D, pixel size 0.5 mm)'
    """
    records = records_of([rows for _, rows in named_tables(table)])
    summaries = [] if summary is None else records_of([summary])
    if not all(record.is_summary for record in summaries):
        raise ValueError(
            "The summary must be a result of summarise. Pass several tables in a list."
        )
    if any(record.get("stale") for record in records):
        warn("The layer had changed since this table was measured. Measure it again.")

    files_by_text: dict[str, list[str]] = {}
    for record in records:
        files = [str(findings["file"]) for findings in record.findings if findings["file"]]
        files_by_text.setdefault(_paragraph(record, summaries), []).extend(files)
    if len(files_by_text) == 1:
        return next(iter(files_by_text))
    return "\n\n".join(
        f"{', '.join(dict.fromkeys(files))}: {text}" if files else text
        for text, files in files_by_text.items()
    )


def _paragraph(record: Record, summaries: Sequence[Record]) -> str:
    sentences = [
        *segmenting_sentences(record),
        *measuring_sentences(record),
        *filtering_sentences(record),
    ]
    for summary in [record] if record.is_summary else summaries:
        if summary.kind == record.kind:
            sentences += summary_sentences(summary, record)
    # The samples of one summary may each have a record, and say the same.
    return " ".join(dict.fromkeys(sentences))
