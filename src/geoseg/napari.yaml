name: geoseg
display_name: geoseg
categories: [Segmentation, Annotation]
contributions:
  commands:
    - id: geoseg.panel
      title: Segment by clicking
      python_name: geoseg._napari.widget:Panel
    - id: geoseg.read
      title: Read a scan with its geometry
      python_name: geoseg._napari.reading:get_reader
    - id: geoseg.sample
      title: Make a picture of cells
      python_name: geoseg._napari.sample:cells
  widgets:
    - command: geoseg.panel
      display_name: Segment by clicking
  readers:
    - command: geoseg.read
      filename_patterns:
        # napari reads this file without importing geoseg, so the endings are repeated here. A test
        # compares them with the table of formats.
        ["*.dcm", "*.nii.gz", "*.nii", "*.nrrd", "*.nhdr", "*.mha", "*.mhd", "*.mgz", "*.mgh", "*.zarr"]
      accepts_directories: true
  sample_data:
    - command: geoseg.sample
      key: cells
      display_name: Cells
