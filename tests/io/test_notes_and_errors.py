"""Notes and errors are told apart by their type, and never by their words."""

import copy
import pickle

import numpy as np
import pytest

from napari_voromink.interface.options import AXES, BACKGROUND, PER_SLICE, SPACING
from napari_voromink.io import Dataset, ReadOptions, read
from napari_voromink.io.dataset import InputError, NoDistanceNote, Note
from napari_voromink.jobs.from_dataset import doubts


@pytest.mark.parametrize(
    ("option", "unset", "value"),
    [(AXES, "", "YX"), (SPACING, None, 2.0), (BACKGROUND, None, 0), (PER_SLICE, False, True)],
)
def test_only_its_option_settles_a_note(option, unset, value):
    plain = f"Give (`{option.name}`)."
    notes = (Note("A guess.", settled_by=[option]), plain)
    dataset = Dataset(np.eye(3), notes=notes)
    assert doubts(dataset, {option.name: unset}) == ["A guess.", plain]
    assert doubts(dataset, {option.name: value}) == [plain]


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_note_survives_pickling_and_copying(protocol):
    dataset = Dataset(np.eye(3)).noting(NoDistanceNote("A guess.", [SPACING, PER_SLICE]))
    for twin in pickle.loads(pickle.dumps(dataset, protocol)), copy.deepcopy(dataset):
        (note,) = twin.notes
        assert isinstance(note, NoDistanceNote)
        assert (note, note.settled_by) == ("A guess.", {"spacing", "per_slice"})


def test_a_refusal_by_the_rules_for_axes_is_not_called_damage(tmp_path):
    np.savez(tmp_path / "a.npz", image=np.zeros((2,) * 6, int))
    with pytest.raises(InputError, match=r"^An image must have 2 to 5 axes"):
        read(tmp_path / "a.npz")


def test_options_tell_what_data_they_want():
    assert ReadOptions("cells").wants_points
    assert ReadOptions("surface").wants_heights
    assert not ReadOptions("labels").allows_heights
    assert ReadOptions().allows_heights
    assert not ReadOptions().wants_heights
