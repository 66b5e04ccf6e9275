"""The keys under which the plugin keeps its own values in a layer's `metadata`."""

# An image layer that `geoseg.io` read holds its `io.Image`, which has the file's geometry.
SCAN = "geoseg"
# An image layer that is a series of volumes holds a function that reads one, as `read(time=3)`.
TIME_POINT_READER = "geoseg reader"
# An image layer that was read from OME-Zarr holds the path of that folder.
ZARR_FOLDER = "geoseg folder"
# An image layer may hold the intensity window to show it in, until it is added to a viewer.
INITIAL_WINDOW = "geoseg window"
# An image layer caches the hash that starts the names of its recovery files.
RECOVERY_HASH = "geoseg key"
# A labels layer holds its `LabelsRecord`.
RECORD = "geoseg record"
# A layer that the plugin draws over the image holds True, so that it is not offered as an image.
OVERLAY = "geoseg overlay"
