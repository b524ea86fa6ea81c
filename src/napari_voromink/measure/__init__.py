"""Tables for labels, phases, surfaces and point clouds."""

from .former_modules import keep_importable

keep_importable()
