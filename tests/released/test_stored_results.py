"""Today's results against those that a release stored. `cases.py` says how they are made."""

import json
import pickle
import zipfile

import numpy as np
import pytest
from helpers import assert_same_table
from released.cases import CASES, PICKLED, PICKLES, TABLES, plain_values, quietly

from napari_voromink.interface.kinds import KINDS

# Faces are summed in single precision, in an order that depends on the processor.
TOLERANCE = 1e-4


def unpickled(name):
    with zipfile.ZipFile(PICKLES) as archive:
        return pickle.loads(archive.read(name))


def test_every_kind_and_method_has_a_case():
    measured = [kind for kind in KINDS.values() if kind.main]
    assert len(measured) == 8
    for kind in measured:
        for name in [f"{kind.name}_{method}" for method in kind.methods] or [kind.name]:
            assert {name, f"{name}_3d"} & CASES.keys(), name


@pytest.mark.parametrize("name", CASES)
def test_a_table_keeps_its_columns_attrs_and_values(name):
    stored = json.loads((TABLES / f"{name}.json").read_text("utf-8"))
    table = quietly(CASES[name])
    assert [column for column in table if column in stored["columns"]] == list(stored["columns"])
    assert set(stored["attrs"]) <= set(table.attrs)
    for column, values in stored["columns"].items():
        if table[column].dtype.kind != "f":
            assert plain_values(table[column]) == values, column
            continue
        # A standard error is a small difference, so it is judged on the scale of its value.
        sizes = stored["columns"].get(column.removesuffix("_se"), values)
        scale = np.nan_to_num(np.abs(sizes)).max()
        np.testing.assert_allclose(
            table[column], values, TOLERANCE, TOLERANCE * scale + 1e-7, err_msg=column
        )


@pytest.mark.parametrize("name", [name for name in PICKLED if name.endswith("profiles")])
def test_pickled_profiles_still_fit(name):
    stored, fresh = unpickled(name), quietly(PICKLED[name])
    assert stored.methods == fresh.methods
    for method in fresh.methods:
        tables = [quietly(lambda: made.fit(method=method)) for made in (stored, fresh)]  # noqa: B023
        standard_errors = [column for column in tables[1] if column.endswith("_se")]
        assert_same_table(*tables, rtol=TOLERANCE, ignore=standard_errors)


def test_other_pickled_results_still_open():
    fresh = {name: quietly(PICKLED[name]) for name in PICKLED if not name.endswith("profiles")}
    stored = {name: unpickled(name) for name in fresh}
    assert stored["table"]["units"]["area"] == "µm²"
    np.testing.assert_allclose(stored["tensors"][1], fresh["tensors"][1])
    assert stored["overall"].beta == pytest.approx(fresh["overall"].beta, rel=TOLERANCE)
    assert stored["fabric"].coordination == pytest.approx(fresh["fabric"].coordination, nan_ok=True)
    np.testing.assert_array_equal(stored["dataset"].data, fresh["dataset"].data)
