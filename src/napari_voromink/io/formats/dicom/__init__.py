"""Read DICOM images, through pydicom.

`files` finds them, `headers` describes each slice, `arranging` puts the slices of a series in
their places, and `reading` chooses a series and decodes it, with the help of `decoder`.
"""
