"""The segments of a label image, as DICOM and 3D Slicer store them."""

import colorsys
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray


def values_in(labels: NDArray[Any]) -> list[int]:
    """Return the labels other than 0. An empty mask has one, which is empty."""
    found = [int(value) for value in np.unique(labels) if value]
    if found and found[0] < 0:
        raise ValueError("a segmentation holds no negative labels; use .nii.gz or .nrrd")
    return found or [1]


def name_of(value: int) -> str:
    """Return a segment's name, which keeps its label where the format renumbers it."""
    return f"Label {value}"


def colour_of(value: int) -> tuple[float, float, float]:
    """Return red, green and blue from 0 to 1, far in hue from those of the next labels."""
    return colorsys.hsv_to_rgb(0.382 * value % 1, 0.7, 0.9)


def merged(layers: Iterable[NDArray[Any]]) -> NDArray[np.int32]:
    """Join layers of labels. Each layer's are counted on from those before it."""
    first, *others = layers
    result = first.astype(np.int32)
    for layer in others:
        if result[layer != 0].any():
            raise ValueError("its segments overlap; save only the one that you need")
        result += np.where(layer != 0, layer.astype(np.int32) + result.max(), 0)
    return result


def slicer_keys(labels: NDArray[Any]) -> dict[str, str]:
    """Return the keys of a NRRD header that make a volume of labels a segmentation."""
    keys = {
        "Segmentation_MasterRepresentation": "Binary labelmap",
        "Segmentation_ContainedRepresentationNames": "Binary labelmap|",
        "Segmentation_ReferenceImageExtentOffset": "0 0 0",
    }
    for index, value in enumerate(values_in(labels)):
        fields = {
            "ID": f"Segment_{value}",
            "Name": name_of(value),
            "LabelValue": str(value),
            "Layer": "0",
            "Color": " ".join(f"{part:.3f}" for part in colour_of(value)),
            "Extent": " ".join(f"0 {n - 1}" for n in labels.shape[::-1]),
        }
        keys |= {f"Segment{index}_{name}": text for name, text in fields.items()}
    return keys
