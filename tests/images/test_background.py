import numpy as np
import pytest

import napari_voromink as vm

GRAINS = np.kron(np.arange(6, dtype=np.uint8).reshape(2, 3), np.ones((12, 12), np.uint8))


def test_a_grain_with_id_0_is_noticed_and_can_be_kept():
    with pytest.warns(vm.DoubtfulResultWarning, match="Id 0 looks like a grain.*background=-1"):
        assert len(vm.measure_labels(GRAINS, renditions=2)) == 5
    assert vm.measure_labels(GRAINS, background=-1, renditions=2).label.tolist() == [*range(6)]


@pytest.mark.filterwarnings("ignore:Single voxels of 0")
@pytest.mark.parametrize(
    "zeros",
    [np.s_[11], np.s_[::5, ::7], np.s_[:, 0:3], np.s_[0, 0]],
    ids=["a boundary line", "stray pixels", "a thin margin", "one pixel"],
)
def test_other_backgrounds_are_no_grains(zeros):
    labels = GRAINS + 1
    labels[zeros] = 0
    assert len(vm.measure_labels(labels, renditions=2)) == 6


def test_a_grain_with_id_0_is_noticed_across_periodic_borders():
    rolled = np.roll(np.kron(np.arange(16).reshape(4, 4), np.ones((9, 9), int)), (-4, -4), (0, 1))
    with pytest.warns(vm.DoubtfulResultWarning, match="Id 0 looks like a grain of 81 voxels"):
        assert len(vm.measure_labels(rolled, periodic=True)) == 15
