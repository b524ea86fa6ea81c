from . import io
from .core.cancelling import CancelledError
from .core.errors import DoubtfulResultWarning
from .estimators.point_clouds import MinkowskiTensors, voronoi_fd, voronoi_lsq
from .images.masks import split_binary
from .measure.contacts import measure_contacts
from .measure.labels.measure_labels import measure_labels, profile_labels
from .measure.meshes.measure_cells import measure_cells
from .measure.meshes.measure_mesh import measure_mesh
from .measure.phase.measure_phase import measure_phase, profile_phase
from .measure.phase.measure_phases import measure_phases
from .measure.points.profiles import profile_points
from .measure.scales.measure_scales import measure_scales
from .measure.surface.measure_surface import measure_surface, profile_surface
from .plots.grains.plot_grains import plot_grains
from .plots.segmentation import plot_segmentation
from .plots.standard import plot
from .segmenting import segment
from .segmenting.sample_region import find_sample
from .shapes.samples import sample_scan
from .tables.fabric import contact_fabric
from .tables.following.follow_grains import follow_grains
from .tables.names import compact_table
from .tables.reporting.paragraph import methods_paragraph
from .tables.summarising import summarise
from .tables.summary import overall_anisotropy
from .version import __version__

__all__ = [
    "CancelledError",
    "DoubtfulResultWarning",
    "MinkowskiTensors",
    "__version__",
    "compact_table",
    "contact_fabric",
    "find_sample",
    "follow_grains",
    "io",
    "measure_cells",
    "measure_contacts",
    "measure_labels",
    "measure_mesh",
    "measure_phase",
    "measure_phases",
    "measure_scales",
    "measure_surface",
    "methods_paragraph",
    "overall_anisotropy",
    "plot",
    "plot_grains",
    "plot_segmentation",
    "profile_labels",
    "profile_phase",
    "profile_points",
    "profile_surface",
    "sample_scan",
    "segment",
    "split_binary",
    "summarise",
    "voronoi_fd",
    "voronoi_lsq",
]
