"""Programs written against a release keep working. The list is only ever added to."""

import argparse
import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import napari_voromink as vm
from napari_voromink import io
from napari_voromink.command.parser import make_parser

RELEASED = json.loads((Path(__file__).parents[1] / "released_interface.json").read_text("utf-8"))
# Without either, the scan is now modelled. tests/segmenting holds the calls that give one.
CORRECTED_DEFAULTS = {("segment", "threshold"), ("segment", "smoothing")}
# It is 0.03 as before, but to give it now also asks for splitting by shape.
CORRECTED_DEFAULTS.add(("segment", "concavity"))


def cube(d):
    return np.pad(np.ones((12,) * d, dtype=int), 4)


def test_names_and_image_options():
    assert all(hasattr(vm, name) for name in RELEASED["names"])
    for function in (vm.measure_labels, vm.measure_phase, vm.profile_labels, vm.profile_phase):
        assert set(RELEASED["image_options"]) <= set(inspect.signature(function).parameters)
    of_the_grids = {"renditions", "rotate", "seed", "resume"}
    taken = set(inspect.signature(vm.measure_contacts).parameters)
    assert set(RELEASED["image_options"]) - of_the_grids <= taken


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_arguments_keep_their_place_and_default(name):
    function = getattr(io if name.startswith("io.") else vm, name.removeprefix("io."))
    now = dict(inspect.signature(function).parameters)
    places = list(now)
    for place, (argument, kind, default) in enumerate(RELEASED["functions"][name]):
        # What these took is now spelt out, and is checked as "image_options".
        if kind == "VAR_KEYWORD":
            continue
        parameter = now.pop(argument)
        if kind != "KEYWORD_ONLY":
            assert (parameter.kind.name, places.index(argument)) == (kind, place), argument
        if (name, argument) not in CORRECTED_DEFAULTS:
            assert default in (None, repr(parameter.default)), argument
    assert all(new.default is not new.empty or new.kind == new.VAR_KEYWORD for new in now.values())


def test_flags():
    (commands,) = (a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    assert {"measure", "view"} <= set(commands.choices)
    now = commands.choices["measure"]._option_string_actions
    for flag, released in RELEASED["flags"].items():
        assert now[flag].nargs == released["nargs"], flag
        if now[flag].choices is not None:
            assert set(released["choices"]) <= set(now[flag].choices), flag


@pytest.mark.slow
@pytest.mark.parametrize("case", RELEASED["columns"])
def test_columns_and_attrs(case):
    kind, d = case.split()
    table = {
        "labels": lambda: vm.measure_labels(cube(int(d))),
        "phase": lambda: vm.measure_phase(cube(int(d)), window=10),
        "contacts": lambda: vm.measure_contacts(1 + cube(int(d))),
        "points": lambda: vm.profile_points(np.argwhere(cube(int(d)))).fit(),
        "surface": lambda: vm.measure_surface(0.3 * np.indices((30, 30))[0], 1),
    }[kind]()
    released = RELEASED["columns"][case].split()
    assert [name for name in table if name in released] == released
    assert set(RELEASED["attrs"][case].split()) <= set(table.attrs)


def test_members_of_results():
    profiles = vm.profile_labels(cube(2))
    assert profiles.methods == ("corrected", "lsq", "fd")
    assert profiles.smallest < profiles.bound < profiles.r_max == profiles.radii[-1]
    assert profiles.fit(r_max=8, n=20, method="lsq").r_max[0] == 8
    assert vm.overall_anisotropy(profiles.fit())._fields[:3] == ("beta", "axes", "rows")
    tensors = vm.voronoi_lsq(np.argwhere(cube(2)))
    assert isinstance(tensors, vm.MinkowskiTensors)
    assert (tensors.r, tensors.s, tensors.r_max, tensors.a, tensors.av) == (0, 2, 24, 1, 1)
    assert tensors[1].shape == tensors.stderr[1].shape == (2, 2)


def test_the_units_of_a_table_that_the_release_pickled_still_load():
    stored = b"cnapari_voromink.measure.tabulate\n_Units\n)RVarea\nVmm2\ns."
    assert pickle.loads(stored) == {"area": "mm2"}
