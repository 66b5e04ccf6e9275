"""libgeoseg through ctypes, with every signature and constant read from its header."""

import ctypes
import re
from pathlib import Path

import numpy as np
from samples import blob

import geoseg

HEADER = Path(geoseg.get_include(), "geoseg.h")
PATH = next(
    file
    for file in Path(geoseg.get_library_dir()).iterdir()
    if file.suffix in (".so", ".dylib", ".dll")
)
LIBRARY = ctypes.CDLL(str(PATH))
LIBRARY.geoseg_message.restype = ctypes.c_char_p
Poll = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)

CODE = " ".join(re.sub(r"/\*.*?\*/", "", HEADER.read_text(), flags=re.S).split())
C = {name: int(value) for name, value in re.findall(r"GEOSEG_(\w+) = (\d+)", CODE)}
FUNCTIONS = {
    name: re.findall(r"(\w+)(?:,|$)", parameters)
    for name, parameters in re.findall(r"int geoseg_(\w+)\( (int ndim.*?)\);", CODE)
}


def options(**values):
    pairs = [(C[name.upper()], value) for name, value in values.items()]
    return np.append(np.array(pairs, float), C["END"])


def arguments(name, shape=(24, 31), spacing=None, channels=1):
    """Return sound arguments for a function, by their names."""
    image, centre = blob(shape)
    real = np.float64 if name.endswith("double") else np.float32
    markers, anti_markers = np.zeros((2, *shape), np.uint8)
    markers[centre] = 255
    anti_markers.flat[0] = 7
    known = {
        "ndim": len(shape),
        "shape": np.array(shape, np.intp),
        "spacing": None if spacing is None else np.array(spacing, float),
        "channels": channels,
        "image": np.array([image**power for power in range(1, channels + 1)], np.float32),
        "cost": abs(image).astype(real),
        "forcing": (0.5 - image).astype(np.float32),
        "weight": np.full(shape, 0.3, np.float32),
        "sources": markers,
        "markers": markers,
        "anti_markers": anti_markers,
        "distance": np.empty(shape, real),
        "smoothed": np.empty((channels, *shape), np.float32),
        "u": (image > 0.5).astype(np.float32),
        "mask": np.empty(shape, np.uint8),
        "report": np.empty(C["REPORT_SIZE"]),
    }
    return {parameter: known.get(parameter) for parameter in FUNCTIONS[name]}


def call(name, given):
    """Return the name of the status."""
    values = [v.ctypes if isinstance(v, np.ndarray) else v for v in given.values()]
    status = getattr(LIBRARY, f"geoseg_{name}")(*values)
    return list(C)[status]
