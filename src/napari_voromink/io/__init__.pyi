from .dataset import Dataset, ReadOptions
from .label_files import write_labels
from .reading import read
from .saved import read_saved_table
from .tables import write_table

__all__ = ["Dataset", "ReadOptions", "read", "read_saved_table", "write_labels", "write_table"]
