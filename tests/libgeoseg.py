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
Segmenter = ctypes.c_void_p

# This is the header on one line, without its comments.
CODE = " ".join(re.sub(r"/\*.*?\*/", "", HEADER.read_text(), flags=re.S).split())
# This maps the name of each constant, without its prefix, to its value. The statuses come first.
C = {name: int(value) for name, value in re.findall(r"GEOSEG_(\w+) = (\d+)", CODE)}

# An output mask starts with this byte, which shows whether the library has written to it.
UNWRITTEN = 9


def _declare_functions():
    """Tell ctypes each function's types, and return the names of each function's parameters."""
    numbers = {"int": ctypes.c_int, "ptrdiff_t": ctypes.c_ssize_t}
    names = {}
    for name, text in re.findall(r"GEOSEG_API [\w *]+?geoseg_(\w+)\( ?(.*?)\);", CODE):
        # A parameter is a type, any asterisks, and a name.
        parameters = re.findall(r"(\w[\w ]*?) (\**)(\w+)(?:,|$)", text)
        getattr(LIBRARY, f"geoseg_{name}").argtypes = [
            ctypes.c_void_p if asterisks else numbers.get(c_type, ctypes.c_void_p)
            for c_type, asterisks, _ in parameters
        ]
        names[name] = [parameter for _, _, parameter in parameters]
    return names


PARAMETERS = _declare_functions()
DEFAULT_MODEL = [name for name in PARAMETERS if re.fullmatch(r"segment|segmenter_\w+", name)]
PAPER_MODEL = [name for name in PARAMETERS if name not in [*DEFAULT_MODEL, "version", "message"]]


def options(**values):
    """Return the library's list of options for keywords such as `theta=20`."""
    pairs = [(C[name.upper()], value) for name, value in values.items()]
    return np.append(np.array(pairs, float), C["END"])


def arguments(name, shape=(24, 31), spacing=None, channels=1):
    """Return valid arguments for a function of the paper's model, by their names."""
    image, centre = blob(shape)
    real = np.float64 if name.endswith("double") else np.float32
    markers, anti_markers = np.zeros((2, *shape), np.uint8)
    # Any byte but 0 is inside a mask, so these are not 1.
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
    return {parameter: known.get(parameter) for parameter in PARAMETERS[name]}


def default_model_arguments(image, spacing=None, channels=1, count=1, **prompt):
    """Return every argument that the default model's functions take, except the segmenter."""
    shape = image.shape[1:] if channels > 1 else image.shape
    given = dict.fromkeys(["box", "prior", "options", "poll", "context"])
    for name, count_name in ("markers", "marker_count"), ("anti_markers", "anti_marker_count"):
        given[name] = np.array(prompt.pop(name, []), np.intp).reshape(-1, len(shape))
        given[count_name] = len(given[name])
    if "box" in prompt:
        prompt["box"] = np.array(prompt["box"], np.intp)
    masks = np.full((count, *shape), UNWRITTEN, np.uint8)
    reports = np.empty((count, C["REPORT_SIZE"]))
    return given | prompt | {
        "ndim": len(shape),
        "shape": np.array(shape, np.intp),
        "spacing": None if spacing is None else np.array(spacing, float),
        "channels": channels,
        "type": C[image.dtype.name.upper()],
        "image": np.ascontiguousarray(image),
        "count": count,
        "found": np.zeros(1, np.intc),
        "masks": masks,
        "mask": masks[0],
        "reports": reports,
        "report": reports[0],
    }  # fmt: skip


def call_with_segmenter(name, given):
    """Make a segmenter, call a function of it, and free it. Return the first status that fails."""
    segmenter = Segmenter()
    status = call("segmenter_new", given | {"segmenter": ctypes.byref(segmenter)})
    assert (status == "OK") == (segmenter.value is not None)
    if status == "OK":
        status = call(name, given | {"segmenter": segmenter})
    LIBRARY.geoseg_segmenter_free(segmenter)
    return status


def call(name, given):
    """Call a function with arguments that are given by name, and return its status's name."""
    values = [given[parameter] for parameter in PARAMETERS[name]]
    values = [v.ctypes if isinstance(v, np.ndarray) else v for v in values]
    status = getattr(LIBRARY, f"geoseg_{name}")(*values)
    return list(C)[status]
