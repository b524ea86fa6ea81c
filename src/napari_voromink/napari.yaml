name: napari-voromink
display_name: Voromink
visibility: public
categories: ["Measurement", "IO", "Visualization"]
contributions:
  commands:
    - id: napari-voromink.widget
      python_name: napari_voromink.plugin.widget:MinkowskiWidget
      title: Minkowski tensors
    - id: napari-voromink.reader
      python_name: napari_voromink.plugin.reader:get_reader
      title: Open labels, masks, height maps and points with their calibration
    - id: napari-voromink.polycrystal
      python_name: napari_voromink.plugin.samples:polycrystal_sample
      title: Elongated polycrystal
    - id: napari-voromink.bodies
      python_name: napari_voromink.plugin.samples:bodies_sample
      title: Bodies with known tensors
  widgets:
    - command: napari-voromink.widget
      display_name: Minkowski tensors
  menus:
    napari/layers/measure:
      - command: napari-voromink.widget
  readers:
    - command: napari-voromink.reader
      accepts_directories: true
      filename_patterns: [
        "*.tif", "*.tiff", "*.btf", "*.tf8", "*.png", "*.bmp", "*.npy", "*.npz", "*.h5", "*.hdf5",
        "*.hdf", "*.he5", "*.nxs", "*.dream3d", "*.mrc", "*.mrcs", "*.map", "*.rec", "*.ccp4",
        "*.nii", "*.nii.gz", "*.nrrd", "*.nhdr", "*.mha", "*.mhd", "*.vti", "*.vtk", "*.raw",
        "*.vol", "*.bin", "*.csv", "*.tsv", "*.txt", "*.xyz", "*.dat", "*.asc", "*.spm", "*.al3d",
        "*.apx", "*.bcr", "*.bcrf", "*.cur", "*.datx", "*.di", "*.ezd", "*.frt", "*.gwy", "*.hfm",
        "*.hgt", "*.ibw", "*.jpk", "*.lext", "*.mat", "*.mdt", "*.mi", "*.mnt", "*.nc", "*.nid",
        "*.nms", "*.oir", "*.opd", "*.opdx", "*.os3d", "*.plu", "*.plux", "*.poir", "*.qep",
        "*.sdf", "*.stp", "*.sur", "*.tmd", "*.tom", "*.top", "*.vk3", "*.vk4", "*.vk6", "*.vk7",
        "*.x3p", "*.zmg", "*.zon", "*.zarr", "*.dcm", "*.am", "*.[0-9][0-9][0-9]",
      ]
  sample_data:
    - command: napari-voromink.polycrystal
      key: polycrystal
      display_name: Elongated polycrystal
    - command: napari-voromink.bodies
      key: bodies
      display_name: Bodies with known tensors
