"""Check that two platforms find the same masks in a real slice and a real volume.

Run `save` on the native platform, to write the scans and their masks to a file. Then run `compare`
on the emulated platform, to segment those scans again and compare the masks.
"""

import argparse
from importlib.resources import files
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import geoseg

MARKERS: dict[str, Any] = {
    "slice": [(160, 380)],
    "volume": list(product((4, 8), (12, 20), (17, 25))),
}
MODELS = {"default": None, "paper": geoseg.models.Geodesic()}
LEAST_TANIMOTO = 0.99


def scans() -> dict[str, NDArray[Any]]:
    """Return an MR slice that ships with pydicom, and an MR volume that ships with nibabel."""
    from geoseg import io

    slice_ = files("pydicom") / "data/test_files/examples_overlay.dcm"
    series = files("nibabel") / "tests/data/example4d.nii.gz"
    # The volume is subsampled, because emulated kernels are slow.
    volume = io.read(str(series), time=0).array[::2, ::3, ::3]
    return {"slice": io.read(str(slice_)).array, "volume": volume}


def main() -> None:
    """Save or compare the masks. A comparison fails if a mask is empty or unlike the saved one."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["save", "compare"])
    parser.add_argument("file", type=Path)
    args = parser.parse_args()

    arrays = scans() if args.action == "save" else dict(np.load(args.file))
    masks = {
        f"{scan}, {name} model": geoseg.segment(arrays[scan], points, model=model, workers=2).mask
        for scan, points in MARKERS.items()
        for name, model in MODELS.items()
    }
    if args.action == "save":
        np.savez(args.file, allow_pickle=False, **arrays, **masks)
        return
    for name, mask in masks.items():
        overlap = geoseg.tanimoto(mask, arrays[name])
        print(f"{name}: {mask.sum()} pixels, Tanimoto {overlap:.4f}")
        if overlap < LEAST_TANIMOTO or not mask.any():
            raise SystemExit(f"it must have pixels, and a Tanimoto of at least {LEAST_TANIMOTO}")


if __name__ == "__main__":
    main()
