"""Scans written by other libraries than the ones that geoseg reads them with."""

import nibabel
import numpy as np
import tifffile
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian, generate_uid
from samples import ball

SPACING = (3, 0.9, 0.7)
BALL = ball((14, 40, 64), (7, 15, 32), 8, SPACING)
AFFINE = np.array([[-0.7, 0, 0, -31], [0, 0.9, 0, 12], [0, 0, 3, 80], [0, 0, 0, 1]])


def nifti(path, array=BALL, affine=AFFINE):
    """Save an array that is in our order."""
    image = nibabel.Nifti1Image(array.T.astype(np.int16), affine)
    image.to_filename(path)
    return path


def dicom(path, pixels, position, series="1.2.3", **tags):
    data = Dataset()
    data.file_meta = FileMetaDataset()
    data.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    data.SOPClassUID, data.SOPInstanceUID = CTImageStorage, generate_uid()
    data.Modality, data.SeriesInstanceUID = "CT", series
    data.ImagePositionPatient, data.ImageOrientationPatient = list(position), [1, 0, 0, 0, 1, 0]
    data.PixelSpacing, data.SliceThickness = [0.9, 0.7], 5
    data.set_pixel_data(np.asarray(pixels, np.int16), "MONOCHROME2", 16)
    data.update(tags)
    data.save_as(path, enforce_file_format=True)
    return path


def dicom_series(folder, volume=BALL, name="{}", **tags):
    """Save an axial series with the spacing SPACING, numbered from the top down."""
    folder.mkdir(exist_ok=True)
    tags = {"StudyInstanceUID": "1.2", "FrameOfReferenceUID": "1.3"} | tags
    for index, pixels in enumerate(volume):
        number = {"InstanceNumber": len(volume) - index}
        dicom(folder / name.format(index), pixels, (31, -12, 80 + 3 * index), **number | tags)
    return folder


def item(**tags):
    data = Dataset()
    data.update(tags)
    return [data]


def plain_tiff(path, array, description, **options):
    """Save a TIFF whose description is another program's."""
    tifffile.imwrite(
        path, array, photometric="minisblack", description=description, metadata=None, **options
    )
    return path


def ome_tiff_in_two_files(folder, volume):
    """Save the halves of a volume as first.ome.tif and second.ome.tif, and return the first."""
    names, (depth, height, width) = ["first.ome.tif", "second.ome.tif"], volume.shape
    parts = "".join(
        f'<TiffData FirstZ="{n * depth // 2}" PlaneCount="{depth // 2}">'
        f'<UUID FileName="{name}">urn:uuid:{n}</UUID></TiffData>'
        for n, name in enumerate(names)
    )
    for n, half in enumerate(np.split(volume.astype(np.uint8), 2)):
        text = (
            f'<?xml version="1.0"?><OME UUID="urn:uuid:{n}"><Image><Pixels Type="uint8" '
            f'DimensionOrder="XYZCT" SizeX="{width}" SizeY="{height}" SizeZ="{depth}" SizeC="1" '
            f'SizeT="1"><Channel SamplesPerPixel="1"/>{parts}</Pixels></Image></OME>'
        )
        plain_tiff(folder / names[n], half, text)
    return folder / names[0]


def ome_zarr(path, array, axes, scale, translation=None, version="0.4", **attributes):
    """Save one level. `axes` maps each axis' name to its unit."""
    import zarr

    group = zarr.open_group(path, mode="w", zarr_format=2 if version == "0.4" else 3)
    group.create_array("s0", shape=array.shape, dtype=array.dtype)[:] = array
    kinds = {"t": "time", "c": "channel"}
    listed = [{"name": n, "type": kinds.get(n, "space"), "unit": u} for n, u in axes.items()]
    steps = [{"type": "scale", "scale": scale}]
    if translation:
        steps.append({"type": "translation", "translation": translation})
    image = {"axes": listed, "datasets": [{"path": "s0", "coordinateTransformations": steps}]}
    attributes |= {"multiscales": [image | {"version": version}]}
    group.attrs.update(attributes if version == "0.4" else {"ome": attributes})
    return path
