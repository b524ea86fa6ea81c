"""The costly pass over one block of a phase. The sample's border is no interface.

The first reading of a phase: whether it is binary, which side is the lesser, and its hash.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.blocks import blocks, box_slices
from ...core.cancelling import Checkpoint
from ...core.compiling import bare_kernel, signed, unsigned
from ...core.types import Bools, Floats, Ints
from ...faces.smoothing import in_3d
from ...images.block_survey import corner_table
from ...images.frames import SEGMENT_FIRST, Frame
from ...images.periodic import fullest_slice, slice_counts
from ...images.survey import BLOCK_SIDE
from ...tasks.resume import Arrays, digest
from ...voronoi.boundary import Bytes, Indices, Masks, find_boundary
from ..engine.arguments import ImageArguments
from ..engine.plan import Plan, halo_width
from ..engine.regions import Regions
from .windows import Block

# The largest automatic R_n, in largest spacings. A phase is rarely convex for longer.
AUTOMATIC_TOP = 12.0
# A cut distorts the Voronoi cells of voxels within this many largest spacings of it.
_RIM = 3.0
_STRETCHES = (0.02, 0.06)


@dataclass(frozen=True)
class Phase:
    """The voxels that equal ``value`` (or differ from it), inside ``within``.

    If it is ``inverted``, they stand in for the rest of the sample. A periodic phase is
    taken from ``start`` on.
    """

    frame: Frame
    within: Frame | None
    value: int
    equal: bool
    inverted: bool = False
    start: Ints | int = 0

    def complement(self) -> "Phase":
        """The rest of the sample."""
        return replace(self, equal=not self.equal, inverted=not self.inverted)


class VoxelCounts(NamedTuple):
    """The columns of `Sums.counts`. What is ``clear`` lies away from the mask's rim."""

    sample: Floats
    filled: Floats
    clear: Floats
    clear_filled: Floats
    clear_euler: Floats


def block_reach(block: Block, frame: Frame, plan: Plan) -> tuple[Ints, Ints]:
    """The box that `sample_block` reads."""
    # The density of the grids follows the automatic R_n, so that must be in sight too.
    top = max(plan.radii[-1], AUTOMATIC_TOP * plan.adaptive)
    return frame.around(block.low, block.high, halo_width(top, plan.spacing))


@bare_kernel
def _count_voxels(
    flat: Bytes, first: int, strides: Ints, sample: Bytes, clear: Bytes, sides: Ints,
    windows: Ints, table: Ints, counts: Ints,
) -> None:  # fmt: skip
    """`VoxelCounts` for each window, with the Euler sums of the mask and of the rest in eighths.

    These are taken at the upper corner of each voxel.
    """
    for z in range(sample.shape[0]):
        for y in range(sample.shape[1]):
            line = first + z * strides[0] + y * strides[1]
            a, b = flat[line:], flat[line + strides[1] :]
            c, e = flat[line + strides[0] :], flat[line + strides[0] + strides[1] :]
            for window in range(windows[2]):
                known = filled = seen = seen_filled = eighths = signed(0)
                stop = min((window + 1) * sides[2], sample.shape[2])
                for x in range(unsigned(window * sides[2]), unsigned(stop)):
                    after, counted = x + unsigned(1), signed(clear[z, y, x])
                    lower = a[x] | b[x] << 2 | c[x] << 4 | e[x] << 6
                    upper = a[after] | b[after] << 2 | c[after] << 4 | e[after] << 6
                    eighths += counted * table[unsigned(lower | upper << 1)]
                    known, filled = known + sample[z, y, x], filled + a[x]
                    seen, seen_filled = seen + counted, seen_filled + counted * a[x]
                # The two Euler sums share one integer.
                rest = (eighths + 2**31) >> 32
                totals = known, filled, seen, seen_filled, eighths - (rest << 32), rest
                row = counts[((z // sides[0]) * windows[1] + y // sides[1]) * windows[2] + window]
                for column in range(6):
                    row[column] += totals[column]


def _voxel_counts(masks: Masks, block: Block, sample: Bools, clear: Bools) -> Floats:
    d, eighths = len(block.low), corner_table()[:, 0]
    counts = np.zeros((block.windows.prod(), 6), np.int64)
    first = int((block.low - masks.corners[0]) @ masks.strides[0])
    # A plane stands for both layers of a cube, of which each holds half of its share.
    table = (
        eighths + (eighths[::-1] << 32)
        if d == 3
        else np.tile(2 * eighths[:16] + (2 * eighths[15::-1] << 32), 16)
    )
    known, seen = (
        np.ascontiguousarray(own).view(np.uint8).reshape(-1, *own.shape[-2:])
        for own in (sample, clear)
    )
    _count_voxels(
        masks.flat, first, in_3d(masks.strides[0]), known, seen, in_3d(block.sides, 1),
        in_3d(block.windows, 1), table, counts,
    )  # fmt: skip
    if block.rings is not None:
        lines = block.low + np.indices(block.windows.tolist()).reshape(d, -1).T
        of_lines, counts = counts, np.zeros((block.rings.number, 6), np.int64)
        np.add.at(counts, block.rings.of(lines), of_lines)
    return counts / [1, 1, 1, 1, 8, 8]


def _read(phase: Phase, block: Block, plan: Plan) -> tuple[Masks, Bools, Bools]:
    """The mask around the block; and its voxels that are in the sample, and clear of the rim."""
    (first, stop), (low, high) = block_reach(block, phase.frame, plan), block[:2]
    # Beyond the image the phase goes straight on, so the border cuts no cell short.
    beyond = np.ceil(_RIM / np.array(plan.spacing) - 1e-9).astype(int)
    before, after = (
        np.array([first == 0, stop == phase.frame.shape]) * beyond * ~phase.frame.periodic
    )
    masks = Masks.empty((stop - first + before + after)[None], (first - before)[None])
    whole = next(masks.inner())
    inside = whole[box_slices(before, before + stop - first)]
    phase.frame.mark(inside, first, phase.value, equal=phase.equal)
    sample = clear = np.ones(high - low, dtype=bool)
    if phase.within is not None:
        from scipy.ndimage import minimum_filter

        known = np.empty(stop - first, dtype=bool)
        phase.within.mark(known, first, 0, equal=False)
        inside &= known
        sample = known[box_slices(low - first, high - first)]
        near = np.maximum(low - first - beyond, 0)
        eroded = minimum_filter(
            known[box_slices(near, high - first + beyond)], size=2 * beyond + 1, mode="nearest"
        )
        clear = eroded[box_slices(low - first - near, high - first - near)]
    for axis, side in enumerate(whole.shape):
        layers, last = np.moveaxis(whole, axis, 0), side - 1 - after[axis]
        layers[: before[axis]], layers[last + 1 :] = layers[before[axis]], layers[last]
    return masks, sample, clear


def _regions(phase: Phase, block: Block, plan: Plan, masks: Masks, clear: Bools) -> Regions:
    d, count = len(block.low), int(block.windows.prod())

    def window_of(voxels: Indices) -> Ints:
        numbers, step = np.zeros(len(voxels), np.int64), count
        for axis in range(d):
            step //= block.windows[axis]
            places = masks.corners[0, axis] + np.arange(masks.shapes[0, axis])
            own = (places >= block.low[axis]) & (places < block.high[axis])
            table = np.where(own, (places - block.low[axis]) // block.sides[axis] * step, -count)
            numbers += table[voxels[:, axis] - masks.corners[0, axis]]
        if phase.within is not None:
            rows = np.flatnonzero(numbers >= 0)
            numbers[rows[~clear[tuple((voxels[rows] - block.low).T)]]] = -1
        if block.rings is not None:
            numbers[numbers >= 0] = block.rings.of(voxels[numbers >= 0])
        return np.maximum(numbers, -1)

    centre, stretch = phase.start + (phase.frame.shape - 1) / 2, 0.0
    if plan.adaptive:
        # Each block has an offset and steps of its own, so no period can keep time with them.
        rng = np.random.default_rng([plan.settings.seed, *(block.low - phase.start).tolist()])
        centre, stretch = centre + 100 * rng.random(d), rng.uniform(*_STRETCHES)
    return Regions(
        find_boundary(masks, window_of, count if block.rings is None else block.rings.number),
        centre[None],
        np.zeros((1, d)),
        np.array([len(plan.radii) - 1]),
        np.array([AUTOMATIC_TOP]),
        continued=True,
        parts=block.parts,
        stretch=stretch,
    )


def sample_block(phase: Phase, block: Block, plan: Plan, checkpoint: Checkpoint) -> Arrays:
    """For each window of the block, the stored sums of its voxels that lie clear of the rim."""
    masks, sample, clear = _read(phase, block, plan)
    sums = plan.sample(_regions(phase, block, plan, masks, clear), checkpoint)
    counts = _voxel_counts(masks, block, sample, clear)
    return replace(sums, counts=counts[:, :5], phase_euler=counts[:, 4 + phase.inverted]).stored()


def _scan_block(
    phase: Phase, low: Ints, high: Ints, hashed: bool, _: Checkpoint
) -> tuple[set[int], int, str, list[Ints]]:
    """The extreme values in the phase, by how many voxels it outnumbers the rest, and a hash.

    If it is periodic, also its `slice_counts`.
    """
    values = phase.frame.read(low, high)
    inside = (values == phase.value) == phase.equal
    known = np.ones(0, dtype=bool) if phase.within is None else phase.within.read(low, high) != 0
    if phase.within is not None:
        inside &= known
    # Reductions with `where` are slow, so they wait for a block that needs them.
    first = values.flat[inside.argmax()]
    mixed = not phase.equal and (inside & (values != first)).any()
    extremes = (values[inside].min(), values[inside].max()) if mixed else (first,)
    content = digest(np.packbits(inside), np.packbits(known)) if hashed else ""
    lead = 2 * np.count_nonzero(inside) - (
        inside.size if phase.within is None else np.count_nonzero(known)
    )
    counts = slice_counts(inside) if phase.frame.periodic.any() else []
    return {int(value) for value in extremes if inside.any()}, int(lead), content, counts


def shared_phase(call: ImageArguments, phase: Phase, low: Ints, high: Ints) -> Phase:
    """The phase as a task needs it, if it reads only this box."""
    within = None if phase.within is None else call.runner.share(phase.within, low, high)
    return replace(phase, frame=call.runner.share(phase.frame, low, high), within=within)


def scan_phases(call: ImageArguments, phases: list[Phase], check: bool) -> tuple[Bools, Ints, str]:
    """Whether each phase fills most of its sample, where it starts, and a hash for resuming."""
    shape = phases[0].frame.shape
    boxes = [
        (phase, *box)
        for phase in phases
        for box in blocks(0 * shape, shape, BLOCK_SIDE[len(shape)])
    ]
    hashed, values, hashes = call.options["resume"] is not None, set[int](), []
    leads, counts = [], np.zeros((len(phases), len(shape), shape.max()), dtype=np.int64)
    tasks = (partial(_scan_block, shared_phase(call, *box), *box[1:], hashed) for box in boxes)
    for i, (extremes, lead, content, slices) in enumerate(call.runner.run(tasks, len(boxes))):
        for axis, (own, low) in enumerate(zip(slices, boxes[i][1], strict=False)):
            counts[i * len(phases) // len(boxes), axis, low : low + len(own)] += own
        values |= extremes
        hashes.append(content)
        leads.append(lead)
        if check and len(values) > 1:
            raise ValueError(
                f"The image is not binary: besides the background {call.background} it has "
                f"values from {min(values)} "
                f"to {max(values)}. Name the phase with `value`, "
                "measure each with `vm.measure_phases`, "
                "or take all of them together with "
                f"`check_labels=False`. Is it greyscale? {SEGMENT_FIRST}"
            )
    majority = np.reshape(leads, (len(phases), -1)).sum(axis=1) > 0
    starts = np.zeros((len(phases), len(shape)), dtype=np.int64)
    for axis in np.flatnonzero(~call.geometry.bounded).tolist():
        starts[:, axis] = [fullest_slice(own[: shape[axis]]) for own in counts[:, axis]]
    return majority, starts, digest(np.frombuffer("".join(hashes).encode(), dtype=np.uint8))
