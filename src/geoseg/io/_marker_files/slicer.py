"""3D Slicer's markups, which are in patient coordinates."""

import json
import re
from pathlib import Path

import numpy as np

from geoseg.io import _tables
from geoseg.io._image import MILLIMETRES, Image, frame_of, unit_named
from geoseg.io._marker_files.points import OUTSIDE, Point

_TO_LPS = {"LPS": (1, 1, 1), "RAS": (-1, -1, 1)}


def read(path: Path, like: Image) -> list[Point]:
    """Read the control points. One whose label starts with a word like `anti` is an anti-marker."""
    if (frame := frame_of(like)) is None:
        raise ValueError("its points are in patient coordinates, which the image does not have")
    to_index, points = np.linalg.inv(frame.affine()), []
    try:
        for markup in json.loads(_tables.decodings(path)[0])["markups"]:
            if markup.get("type") in ("ROI", "Plane"):
                raise ValueError(f"it holds a {markup['type']}, not points")
            system = markup.get("coordinateSystem", "LPS")
            unit = markup.get("coordinateUnits", "mm")
            unit = unit_named(unit[0] if isinstance(unit, list) else unit)
            if system not in _TO_LPS or unit not in MILLIMETRES:
                raise ValueError(f"its coordinates are {system} in {unit}, not LPS or RAS lengths")
            scale = np.multiply(_TO_LPS[system], MILLIMETRES[unit] / MILLIMETRES[like.unit or "mm"])
            for number, point in enumerate(markup.get("controlPoints", []), 1):
                if point.get("positionStatus", "defined") == "defined":
                    at = (to_index @ [*(scale * point["position"]), 1])[2::-1]
                    word = re.split(r"[\W\d_]", str(point.get("label", "")).casefold())[0]
                    anti = word in OUTSIDE or word.startswith(("anti", "background"))
                    points.append(Point(f"point {number}", tuple(at.tolist()), anti))
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"it is not a markups file of 3D Slicer ({error!r})") from error
    return points
