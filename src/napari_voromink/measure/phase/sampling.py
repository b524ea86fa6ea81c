"""The two readings of a phase, each block by block.

`scan_phases` comes first. It checks that the image is binary, finds which side is the lesser, and
hashes the voxels for a resume folder. `sample_block` is then the costly pass over one block.

The sample's border is no interface: the phase is continued straight on beyond the image, and
nothing is counted near the rim of a mask. See "Phases" in docs/appendix/method.md.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.blocks import Block, blocks_of, box_slices
from ...core.cancelling import Checkpoint
from ...core.compiling import bare_kernel, signed, unsigned
from ...core.types import Bools, Floats, Ints
from ...faces.smoothing import in_3d
from ...images.block_survey import corner_table
from ...images.frames import SEGMENT_FIRST, Frame
from ...images.periodic import fullest_slice, slice_counts
from ...images.survey import BLOCK_SIDE
from ...tasks.resume import Arrays, digest
from ...tasks.runner import Runner
from ...voronoi.boundary import Bytes, Indices, Masks, find_boundary
from ..engine.arguments import ImageArguments
from ..engine.plan import Plan, halo_width
from ..engine.regions import Regions
from .windows import WindowBlock

# The largest automatic R_n, in largest spacings. A phase is rarely convex for longer.
AUTOMATIC_TOP = 12.0
# A cut distorts the Voronoi cells of voxels within this many largest spacings of it.
_RIM_WIDTH = 3.0
# The range from which each block draws its `Regions.stretch`.
_STRETCH_RANGE = (0.02, 0.06)
# The largest random offset of a block's grids, in voxels.
_MAX_GRID_OFFSET = 100
# The columns of `_count_voxels`: those of `VoxelCounts`, and the Euler sum of the rest.
_COUNT_COLUMNS = 6
# That kernel adds both Euler sums in one integer, with that of the rest from this bit on.
_REST_BIT = 32


@dataclass(frozen=True)
class Phase:
    """The voxels of a frame that are ``equal`` to a value, or differ from it, inside a mask.

    If it is ``inverted``, these voxels stand in for the rest of the sample. A periodic phase is
    taken from ``start`` on.
    """

    frame: Frame
    within: Frame | None
    value: int
    equal: bool
    inverted: bool = False
    start: Ints | int = 0

    def complement(self) -> "Phase":
        """Return the rest of the sample."""
        return replace(self, equal=not self.equal, inverted=not self.inverted)

    def shared(self, runner: Runner, low: Ints, high: Ints) -> "Phase":
        """Return the phase as a task needs it, if that reads only this box."""
        within = None if self.within is None else runner.share(self.within, low, high)
        return replace(self, frame=runner.share(self.frame, low, high), within=within)


class VoxelCounts(NamedTuple):
    """The columns of `Sums.counts`.

    Attributes
    ----------
    sample, filled
        The voxels of the sample, and of the side that was sampled.
    clear, clear_filled
        The same, but only away from the rim of the sample's mask.
    clear_euler
        The Euler characteristic of the sampled side, away from that rim.
    """

    sample: Floats
    filled: Floats
    clear: Floats
    clear_filled: Floats
    clear_euler: Floats


def phases_of(call: ImageArguments) -> dict[tuple[int, ...], Phase]:
    """Return the phase that a call asks for in each frame, by the frame's number."""
    value = call.options.value
    frames = call.geometry.frames(call.data)
    phases = {}
    for (number, frame), within in zip(frames, call.masks(), strict=True):
        if value is None:
            phases[number] = Phase(frame, within, call.options.background, equal=False)
        else:
            phases[number] = Phase(frame, within, value, equal=True)
    return phases


class _BlockScan(NamedTuple):
    """What the first reading finds in one block.

    Attributes
    ----------
    extremes
        The lowest and the highest value in the phase.
    lead
        By how many voxels the phase outnumbers the rest of the sample.
    content_hash
        Empty, unless it was asked for.
    slice_counts
        For each axis, the phase's voxels in each slice; empty unless the frame is periodic.
    """

    extremes: set[int]
    lead: int
    content_hash: str
    slice_counts: list[Ints]


class PhaseScan(NamedTuple):
    """What the first reading finds in all frames.

    Attributes
    ----------
    is_majority
        Whether each frame's phase fills most of its sample.
    starts
        (frame, axis): the fullest slice along each periodic axis, and 0 along the others.
    content_hash
        A hash of the voxels, if there is a resume folder.
    """

    is_majority: Bools
    starts: Ints
    content_hash: str


def _scan_block(phase: Phase, block: Block, with_hash: bool, _: Checkpoint) -> _BlockScan:
    values = phase.frame.read(block.low, block.high)
    in_phase = (values == phase.value) == phase.equal
    if phase.within is None:
        in_sample = np.ones(0, dtype=bool)  # only for the hash
        sample_size = in_phase.size
    else:
        in_sample = phase.within.read(block.low, block.high) != 0
        sample_size = int(np.count_nonzero(in_sample))
        in_phase &= in_sample

    extremes = set()
    if in_phase.any():
        first_value = values.flat[in_phase.argmax()]
        extremes = {int(first_value)}
        # Masked reductions are slow, so they wait for a block that has several values.
        if not phase.equal and (in_phase & (values != first_value)).any():
            extremes = {int(values[in_phase].min()), int(values[in_phase].max())}
    return _BlockScan(
        extremes,
        lead=2 * int(np.count_nonzero(in_phase)) - sample_size,
        content_hash=digest(np.packbits(in_phase), np.packbits(in_sample)) if with_hash else "",
        slice_counts=slice_counts(in_phase) if phase.frame.periodic.any() else [],
    )


def _not_binary_error(values: set[int], background: int) -> ValueError:
    return ValueError(
        f"The image is not binary: besides the background {background} it has values from "
        f"{min(values)} to {max(values)}. Name the phase with `value`, measure each with "
        "`vm.measure_phases`, or take all of them together with `check_labels=False`. "
        f"Is it greyscale? {SEGMENT_FIRST}"
    )


def scan_phases(call: ImageArguments, phases: list[Phase]) -> PhaseScan:
    """Read the phase of every frame once, and refuse one of several values if that is checked."""
    shape = phases[0].frame.shape
    d = len(shape)
    blocks = list(blocks_of(shape, BLOCK_SIDE[d]))
    with_hash = call.options.resume is not None
    tasks = (
        partial(_scan_block, phase.shared(call.runner, block.low, block.high), block, with_hash)
        for phase in phases
        for block in blocks
    )

    values: set[int] = set()
    hashes = []
    leads = np.zeros(len(phases), dtype=np.int64)
    voxels_in_slices = np.zeros((len(phases), d, shape.max()), dtype=np.int64)
    for i, scan in enumerate(call.runner.run(tasks, len(phases) * len(blocks))):
        frame, block_number = divmod(i, len(blocks))
        values |= scan.extremes
        if call.options.check_labels and len(values) > 1:
            raise _not_binary_error(values, call.options.background)
        hashes.append(scan.content_hash)
        leads[frame] += scan.lead
        for axis, counts in enumerate(scan.slice_counts):
            voxels_in_slices[frame, axis, blocks[block_number].slices[axis]] += counts

    starts = np.zeros((len(phases), d), dtype=np.int64)
    for axis in np.flatnonzero(~call.geometry.bounded).tolist():
        by_frame = voxels_in_slices[:, axis, : shape[axis]]
        starts[:, axis] = [fullest_slice(counts) for counts in by_frame]
    content_hash = digest(np.frombuffer("".join(hashes).encode(), dtype=np.uint8))
    return PhaseScan(leads > 0, starts, content_hash)


def box_to_read(block: WindowBlock, frame: Frame, plan: Plan) -> tuple[Ints, Ints]:
    """Find the box that `sample_block` reads for a block."""
    radius = plan.radii[-1]
    if plan.adaptive:
        # The density of the grids follows the automatic R_n, so that must be in sight too.
        radius = max(radius, AUTOMATIC_TOP)
    return frame.around(block.low, block.high, halo_width(radius, plan.spacing))


def _clear_of_rim(in_sample: Bools, low: Ints, high: Ints, rim: Ints) -> Bools:
    """Tell which voxels in a box of a mask have only the mask within ``rim`` voxels of them."""
    from scipy.ndimage import minimum_filter

    first = np.maximum(low - rim, 0)
    around = in_sample[box_slices(first, high + rim)]
    eroded = minimum_filter(around, size=2 * rim + 1, mode="nearest")
    return np.asarray(eroded[box_slices(low - first, high - first)])


def _continue_outwards(mask: Bools, before: Ints, after: Ints) -> None:
    """Fill so many layers at either end of each axis with the nearest layer that was read."""
    for axis, side in enumerate(mask.shape):
        layers = np.moveaxis(mask, axis, 0)
        first = before[axis]
        last = side - 1 - after[axis]
        layers[:first] = layers[first]
        layers[last + 1 :] = layers[last]


def _read_block(phase: Phase, block: WindowBlock, plan: Plan) -> tuple[Masks, Bools, Bools]:
    """Read the phase around a block.

    Also tells, for the block alone, which voxels are in the sample and which are clear of its rim.
    """
    frame = phase.frame
    first, stop = box_to_read(block, frame, plan)
    rim = np.ceil(_RIM_WIDTH / np.array(plan.spacing) - 1e-9).astype(int)
    # Beyond the image the phase goes straight on, so the border cuts no cell short.
    before = np.where((first == 0) & ~frame.periodic, rim, 0)
    after = np.where((stop == frame.shape) & ~frame.periodic, rim, 0)
    masks = Masks.empty((stop - first + before + after)[None], (first - before)[None])
    padded = next(masks.inner())
    in_phase = padded[box_slices(before, before + stop - first)]
    frame.fill_mask(in_phase, first, phase.value, equal=phase.equal)

    if phase.within is None:
        in_sample = np.ones(block.high - block.low, dtype=bool)
        is_clear = in_sample
    else:
        sample_around = np.empty(stop - first, dtype=bool)
        phase.within.fill_mask(sample_around, first, 0, equal=False)
        in_phase &= sample_around
        low = block.low - first
        high = block.high - first
        in_sample = sample_around[box_slices(low, high)]
        is_clear = _clear_of_rim(sample_around, low, high, rim)
    _continue_outwards(padded, before, after)
    return masks, in_sample, is_clear


@bare_kernel
def _count_voxels(
    flat: Bytes, first: int, strides: Ints, in_sample: Bytes, is_clear: Bytes, sides: Ints,
    window_counts: Ints, euler_table: Ints, counts: Ints,
) -> None:  # fmt: skip
    """Add to each window's row its `VoxelCounts`, and then the Euler sum of the rest.

    ``flat`` is the mask, in which the block begins at ``first``. Both Euler sums are in eighths,
    and are taken at the upper corner of each voxel.
    """
    for z in range(in_sample.shape[0]):
        for y in range(in_sample.shape[1]):
            start = first + z * strides[0] + y * strides[1]
            # The four lines of voxels that meet at these corners.
            line = flat[start:]
            next_y = flat[start + strides[1] :]
            next_z = flat[start + strides[0] :]
            next_zy = flat[start + strides[0] + strides[1] :]
            for window in range(window_counts[2]):
                sample = filled = clear = clear_filled = both_eulers = signed(0)
                stop = min((window + 1) * sides[2], in_sample.shape[2])
                for x in range(unsigned(window * sides[2]), unsigned(stop)):
                    x1 = x + unsigned(1)
                    counted = signed(is_clear[z, y, x])
                    lower = line[x] | next_y[x] << 2 | next_z[x] << 4 | next_zy[x] << 6
                    upper = line[x1] | next_y[x1] << 2 | next_z[x1] << 4 | next_zy[x1] << 6
                    both_eulers += counted * euler_table[unsigned(lower | upper << 1)]
                    sample += in_sample[z, y, x]
                    filled += line[x]
                    clear += counted
                    clear_filled += counted * line[x]
                # The lower sum may be negative, so the upper one is rounded to the nearest.
                euler_of_rest = (both_eulers + (1 << (_REST_BIT - 1))) >> _REST_BIT
                euler = both_eulers - (euler_of_rest << _REST_BIT)
                totals = (sample, filled, clear, clear_filled, euler, euler_of_rest)
                window_line = (z // sides[0]) * window_counts[1] + y // sides[1]
                row = counts[window_line * window_counts[2] + window]
                for column in range(_COUNT_COLUMNS):
                    row[column] += totals[column]


def _euler_table(d: int) -> Ints:
    """Pack, for each pattern of a corner's voxels, the Euler eighths of the mask and the rest."""
    eighths = corner_table()[:, 0]
    if d == 3:
        return eighths + (eighths[::-1] << _REST_BIT)
    # A plane stands for both layers of a cube, of which each holds half of its share.
    of_a_plane = 2 * eighths[:16] + (2 * eighths[15::-1] << _REST_BIT)
    return np.tile(of_a_plane, 16)


def _as_3d_bytes(mask: Bools) -> Bytes:
    return np.ascontiguousarray(mask).view(np.uint8).reshape(-1, *mask.shape[-2:])


def _voxel_counts(masks: Masks, block: WindowBlock, in_sample: Bools, is_clear: Bools) -> Floats:
    """Count the `VoxelCounts` of each window or ring, and the Euler characteristic of the rest."""
    d = len(block.low)
    counts = np.zeros((block.window_counts.prod(), _COUNT_COLUMNS), np.int64)
    _count_voxels(
        masks.flat,
        int((block.low - masks.corners[0]) @ masks.strides[0]),
        in_3d(masks.strides[0]),
        _as_3d_bytes(in_sample),
        _as_3d_bytes(is_clear),
        in_3d(block.sides, 1),
        in_3d(block.window_counts, 1),
        _euler_table(d),
        counts,
    )
    if block.rings is not None:
        lines = block.low + np.indices(block.window_counts.tolist()).reshape(d, -1).T
        by_ring = np.zeros((block.rings.number, _COUNT_COLUMNS), np.int64)
        np.add.at(by_ring, block.rings.ring_of(lines), counts)
        counts = by_ring
    return counts / [1, 1, 1, 1, 8, 8]  # the Euler sums were in eighths


def _window_numbers(
    block: WindowBlock, masks: Masks, is_clear: Bools | None, voxels: Indices
) -> Ints:
    """Find the window or ring of each voxel, or -1 if it is outside the block or not clear."""
    window_count = int(block.window_counts.prod())
    numbers = np.zeros(len(voxels), np.int64)
    stride = window_count
    for axis, corner in enumerate(masks.corners[0]):
        stride //= block.window_counts[axis]
        indices = corner + np.arange(masks.shapes[0, axis])
        is_in_block = (indices >= block.low[axis]) & (indices < block.high[axis])
        offsets = (indices - block.low[axis]) // block.sides[axis] * stride
        # An index outside the block makes the sum negative, whatever the other axes add.
        offset_by_index = np.where(is_in_block, offsets, -window_count)
        numbers += offset_by_index[voxels[:, axis] - corner]
    if is_clear is not None:
        in_block = np.flatnonzero(numbers >= 0)
        on_rim = ~is_clear[tuple((voxels[in_block] - block.low).T)]
        numbers[in_block[on_rim]] = -1
    if block.rings is not None:
        numbers[numbers >= 0] = block.rings.ring_of(voxels[numbers >= 0])
    return np.maximum(numbers, -1)


def _region_of_block(
    phase: Phase, block: WindowBlock, plan: Plan, masks: Masks, is_clear: Bools
) -> Regions:
    """Describe a block as one region, whose objects are its windows or rings."""
    d = len(block.low)
    centre = phase.start + (phase.frame.shape - 1) / 2
    stretch = 0.0
    if plan.adaptive:
        # Each block gets a random offset and steps, so no period can keep time with the grids.
        rng = np.random.default_rng([plan.settings.seed, *(block.low - phase.start).tolist()])
        centre = centre + _MAX_GRID_OFFSET * rng.random(d)
        stretch = rng.uniform(*_STRETCH_RANGE)
    owner_of = partial(_window_numbers, block, masks, None if phase.within is None else is_clear)
    object_count = int(block.window_counts.prod()) if block.rings is None else block.rings.number
    return Regions(
        find_boundary(masks, owner_of, object_count),
        centres=centre[None],
        shifts=np.zeros((1, d)),
        top_rungs=np.array([len(plan.radii) - 1]),
        automatic_tops=np.array([AUTOMATIC_TOP]),
        is_phase=True,
        parts=block.parts,
        stretch=stretch,
    )


def sample_block(phase: Phase, block: WindowBlock, plan: Plan, checkpoint: Checkpoint) -> Arrays:
    """Sample a block's voxels that lie clear of the rim, and return each window's sums to store."""
    masks, in_sample, is_clear = _read_block(phase, block, plan)
    sums = plan.sample(_region_of_block(phase, block, plan, masks, is_clear), checkpoint)
    counts = _voxel_counts(masks, block, in_sample, is_clear)
    euler_of_sampled, euler_of_rest = counts[:, -2:].T
    phase_euler = euler_of_rest if phase.inverted else euler_of_sampled
    return replace(sums, counts=counts[:, :-1], phase_euler=phase_euler).stored()
