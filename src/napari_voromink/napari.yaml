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
      python_name: napari_voromink.plugin.entry:get_reader
      title: Open images, labels, height maps, points and meshes with their calibration
    - id: napari-voromink.write_measured
      python_name: napari_voromink.plugin.entry:write_measured
      title: Save a measured layer with its table and settings
    - id: napari-voromink.write_labels
      python_name: napari_voromink.plugin.entry:write_labels
      title: Save labels as a TIFF with their voxel size
    - id: napari-voromink.polycrystal
      python_name: napari_voromink.plugin.samples:polycrystal_sample
      title: Elongated polycrystal
    - id: napari-voromink.bodies
      python_name: napari_voromink.plugin.samples:bodies_sample
      title: Bodies with known tensors
    - id: napari-voromink.scan
      python_name: napari_voromink.plugin.samples:scan_sample
      title: Greyscale scan of grains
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
        "*.vol", "*.bin", "*.csv", "*.tsv", "*.txt", "*.xyz", "*.dat", "*.asc", "*.dump",
        "*.lammpstrj", "*.spm", "*.al3d",
        "*.apx", "*.bcr", "*.bcrf", "*.cur", "*.datx", "*.di", "*.ezd", "*.frt", "*.gwy", "*.hfm",
        "*.hgt", "*.ibw", "*.jpk", "*.lext", "*.mat", "*.mdt", "*.mi", "*.mnt", "*.nc", "*.nid",
        "*.nms", "*.oir", "*.opd", "*.opdx", "*.os3d", "*.plu", "*.plux", "*.poir", "*.qep",
        "*.sdf", "*.stp", "*.sur", "*.tmd", "*.tom", "*.top", "*.vk3", "*.vk4", "*.vk6", "*.vk7",
        "*.x3p", "*.zmg", "*.zon", "*.zarr", "*.[0-9][0-9][0-9]", "*.voromink",
        "*.dcm", "*.dicom", "*.ima", "*.jpg", "*.jpeg",
        "*.stl", "*.ply", "*.obj", "*.off",
      ]
  writers:
    - command: napari-voromink.write_labels
      display_name: calibrated TIFF
      layer_types: ["labels"]
      filename_extensions: [".tif", ".tiff"]
    - command: napari-voromink.write_measured
      display_name: measured labels
      layer_types: ["labels"]
      filename_extensions: [".voromink"]
    - command: napari-voromink.write_measured
      display_name: measured image
      layer_types: ["image"]
      filename_extensions: [".voromink"]
    - command: napari-voromink.write_measured
      display_name: measured points
      layer_types: ["points"]
      filename_extensions: [".voromink"]
  sample_data:
    - command: napari-voromink.polycrystal
      key: polycrystal
      display_name: Elongated polycrystal
    - command: napari-voromink.bodies
      key: bodies
      display_name: Bodies with known tensors
    - command: napari-voromink.scan
      key: scan
      display_name: Greyscale scan of grains
