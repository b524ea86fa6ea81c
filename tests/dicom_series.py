"""Write small DICOM series, as scanners do."""

import numpy as np
import pydicom
from pydicom import uid

# Twelve bits, which the intercept makes Hounsfield units.
STORED = np.random.default_rng(0).integers(0, 4096, (6, 34, 36)).astype(np.uint16)
VALUES = STORED.astype(int) - 1024
SPACING = (1.5, 0.5, 0.25)
AXIAL = np.eye(3)


def item(**elements):
    dataset = pydicom.Dataset()
    for keyword, value in elements.items():
        if value is not None:
            setattr(dataset, keyword, value)
    return dataset


def decimals(numbers):
    return [round(float(number), 8) for number in np.ravel(numbers)]


def image(pixels, syntax=uid.ExplicitVRLittleEndian, **elements):
    """Make the header and the pixels of one file. An element that is None is left out."""
    usual = {
        "SOPClassUID": uid.CTImageStorage,
        "SOPInstanceUID": uid.generate_uid(),
        "SeriesInstanceUID": "1.2.3",
        "SeriesNumber": 2,
        "Modality": "CT",
        "Rows": pixels.shape[-2],
        "Columns": pixels.shape[-1],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 16,
        "BitsStored": 12,
        "HighBit": 11,
        "PixelRepresentation": int(pixels.dtype.kind == "i"),
        "PixelSpacing": list(SPACING[1:]),
        "SliceThickness": 3,
        "RescaleSlope": 1,
        "RescaleIntercept": -1024,
        "PixelData": pixels.tobytes(),
    }
    dataset = item(**usual | elements)
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    return dataset


def series(stored=STORED, directions=AXIAL, depths=None, drift=0, **elements):
    """Make a file for each slice. Their numbers run against their positions."""
    depths = SPACING[0] * np.arange(len(stored)) if depths is None else depths
    return [
        image(
            plane,
            **{
                "InstanceNumber": len(stored) - z,
                "ImageOrientationPatient": decimals(directions[:2]),
                "ImagePositionPatient": decimals([10, 20 + drift * z, 30 + depths[z]] @ directions),
            }
            | elements,
        )
        for z, plane in enumerate(stored)
    ]


def save(images, folder, name="IM{}"):
    """Save files under names that do not tell their order."""
    folder.mkdir(parents=True, exist_ok=True)
    numbers = np.random.default_rng(1).permutation(len(images))
    paths = [folder / name.format(number) for number in numbers]
    for path, dataset in zip(paths, images, strict=True):
        dataset.save_as(path, enforce_file_format=True)
    return paths
