"""Read images, masks and markers from files, and write masks. This needs the extra ``io``."""

from geoseg._core.extras import needs

with needs("io", "geoseg.io"):
    from geoseg.io._image import Image
    from geoseg.io._image_files import read, write
    from geoseg.io._marker_files import read_labels, read_markers

__all__ = ["Image", "read", "read_labels", "read_markers", "write"]
