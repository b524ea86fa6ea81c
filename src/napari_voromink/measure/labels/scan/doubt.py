"""Give each label the columns that come from its scan: its grey values and its doubt.

The *doubt* is a score from 0 to 1 that a label is a part of a grain, or more than one. A small
neural network weighs the label's clues. ``python -m calibration.doubt`` fits it to generated
packings, and writes doubt.json.
"""

from collections.abc import Sequence

import numpy as np

from ....core.errors import warn
from ....core.types import Floats
from ....images.survey import SurveyedFrame
from ....segmenting.splitting.evidence import fitted_network
from ....tables.summary import DOUBTFUL, MANY_DOUBTFUL
from ....tasks.runner import Runner
from ...engine.arguments import ImageArguments
from ..sampling import is_resolved
from .blocks import ScannedFrame, scanned_frames
from .clues import clues_of
from .grey_values import GreyValues, grey_values_of

# The share of a frame's progress for its grey values. The doubt takes the rest.
_GREY_VALUES_SHARE = 0.3
# A contrast under this share of the grey values is an error of rounding.
_ROUNDING = 1e-12
# Fewer doubtful grains than this say nothing about the scan.
_FEWEST_FOR_A_WARNING = 10


def stands_out(greys: GreyValues) -> bool:
    """Tell whether the labels differ from their background by more than the noise."""
    return bool(abs(greys.contrast) > greys.coarse_noise + _ROUNDING * abs(greys.inside))


def _frame_columns(frame: ScannedFrame, spacing: Floats, runner: Runner) -> dict[str, Floats]:
    with runner.stage(0, _GREY_VALUES_SHARE):
        greys = grey_values_of(frame, runner)
    doubt = np.full(len(greys.mean), np.nan)
    if stands_out(greys):
        with runner.stage(_GREY_VALUES_SHARE, 1):
            clues = clues_of(frame, greys, spacing, runner).astype(np.float32)
        network = fitted_network(len(spacing), __package__, "doubt.json")
        log_odds = network.log_odds(clues).astype(float)
        # Further digits would depend on the order of the sums.
        doubt = np.round((1 + np.tanh(log_odds / 2)) / 2, 3)
        doubt[np.isnan(greys.mean)] = np.nan
    return {"grey_mean": greys.mean, "grey_std": greys.deviation, "doubt": doubt}


def _warn_of_doubts(frames: Sequence[SurveyedFrame], doubts: Sequence[Floats]) -> None:
    """Warn if some frame's labels cannot be judged, or if many whole grains are doubtful."""
    if any(len(doubt) and np.isnan(doubt).all() for doubt in doubts):
        warn(
            "The labels are neither brighter nor darker in the scan than a background beside "
            "them, or they are too thin to tell. So their doubt is left empty."
        )
    is_whole = [is_resolved(frame.survey) & ~frame.survey.touches_border for frame in frames]
    of_whole_grains = np.concatenate(doubts)[np.concatenate(is_whole)]
    count = np.count_nonzero(of_whole_grains >= DOUBTFUL)
    if count >= max(MANY_DOUBTFUL * len(of_whole_grains), _FEWEST_FOR_A_WARNING):
        warn(
            f"{count} of {len(of_whole_grains)} whole grains are doubtful: each may be a part of "
            "a grain, or more than one. The scan may be too blurred to tell them apart. Look at "
            "the labels on the scan before you trust their shapes."
        )


def scan_columns(call: ImageArguments, frames: Sequence[SurveyedFrame]) -> list[dict[str, Floats]]:
    """Compute ``grey_mean``, ``grey_std`` and ``doubt`` for each surveyed frame of a call."""
    columns_by_frame = []
    for i, frame in enumerate(scanned_frames(call, frames)):
        with call.runner.stage(i / len(frames), (i + 1) / len(frames)):
            columns_by_frame.append(_frame_columns(frame, call.geometry.spacing, call.runner))
    _warn_of_doubts(frames, [columns["doubt"] for columns in columns_by_frame])
    return columns_by_frame
