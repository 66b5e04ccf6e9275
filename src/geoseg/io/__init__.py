"""Images, masks and markers in files. Install the extra ``io``."""

from geoseg._extras import needs

with needs("io", "geoseg.io"):
    from geoseg.io._formats import read, write
    from geoseg.io._image import Image
    from geoseg.io._markers import read_markers

__all__ = ["Image", "read", "read_markers", "write"]
