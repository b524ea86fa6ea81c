"""The keywords of the public functions reach the engine."""

import inspect
from dataclasses import asdict, fields

import numpy as np
import pytest

import napari_voromink as vm
from napari_voromink.interface.options import FULL_RENDITIONS, OPTIONS
from napari_voromink.measure.engine.arguments import ImageOptions
from napari_voromink.measure.engine.settings import Settings

# For each function, the keywords that it uses itself instead of putting them into its options.
USED_DIRECTLY = {
    vm.measure_labels: {"n", "r_max"},
    vm.profile_labels: {"r_max", "at_least", "reuse"},
    vm.measure_phase: {"n", "r_max"},
    vm.profile_phase: {"r_max", "at_least"},
    vm.measure_phases: set(),
    vm.measure_contacts: set(),
    vm.measure_scales: {"radii", "kind"},
}


class InterceptedError(Exception):
    """Ends a call as soon as it has listed its options."""


@pytest.mark.parametrize("function", USED_DIRECTLY, ids=lambda function: function.__name__)
def test_every_keyword_goes_into_the_option_of_its_name(function, monkeypatch):
    received = {}

    def intercept(_, **keywords):
        received.update(keywords)
        raise InterceptedError

    monkeypatch.setattr(ImageOptions, "__init__", intercept)
    _, *names = inspect.signature(function).parameters
    sent = {name: object() for name in names if name not in USED_DIRECTLY[function]}
    with pytest.raises(InterceptedError):
        function(None, **sent)
    assert received == sent
    assert set(sent) <= {field.name for field in fields(ImageOptions)}


def test_the_options_have_their_declared_defaults():
    for name, default in asdict(ImageOptions()).items():
        if name not in ("method", "jobs"):  # for these, None is passed on
            assert default == OPTIONS[name].default, name


def test_none_is_the_default_of_each_setting():
    nothing = dict.fromkeys(field.name for field in fields(Settings))
    assert (
        Settings(**nothing) == Settings() == Settings(0, 2, FULL_RENDITIONS, False, 0, "centroid")
    )
    with pytest.raises(ValueError, match="`renditions` must be a whole number"):
        Settings(renditions=0)


def test_a_measurement_takes_none_for_its_settings_and_switches():
    square = np.pad(np.ones((8, 8), int), 2)
    names = "r s about seed rotate jobs per_slice periodic hull cells close_lines keep_grid"
    table = vm.measure_labels(square, **dict.fromkeys(names.split()))
    assert table.equals(vm.measure_labels(square))
