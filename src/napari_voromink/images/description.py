"""Say how an array is understood, so that a wrong guess can be seen."""

from math import prod

from .geometry import Geometry


def describe_image(
    geometry: Geometry, axes: str, axes_source: str | None, spacing_source: str | None
) -> str:
    """The shape, the axes, the number of frames and the voxel size, and who gave them."""
    frames = prod(geometry.shape[axis] for axis in geometry.frame_axes.values())
    sizes = ", ".join(
        f"{axes[axis].lower()} {step:.6g}"
        for axis, step in zip(geometry.spatial, geometry.spacing, strict=True)
    )
    unit = "(no unit)" if geometry.unit == "unit" else geometry.unit
    voxels = (
        "no voxel size" if unit == "voxel" else f"voxel size {sizes} {unit} (from {spacing_source})"
    )
    return (
        f"{' × '.join(map(str, geometry.shape))} as {axes} "
        f"({f'from {axes_source}' if axes_source else 'assumed'}), "
        f"{frames} frame{'s' * (frames > 1)} in {geometry.d}D, {voxels}"
    )
