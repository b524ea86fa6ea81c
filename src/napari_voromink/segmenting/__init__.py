"""From greyscale to a mask or to labels. scikit-image and scipy are imported on first use."""

from .recipe import Recipe
from .steps import Segmentation, segment, segment_with

__all__ = ["Recipe", "Segmentation", "segment", "segment_with"]
