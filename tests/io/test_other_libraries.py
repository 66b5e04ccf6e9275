"""SimpleITK's, nibabel's and our own images, in place of an array or of a scan."""

import array

import files
import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from files import AFFINE, BALL, SPACING
from numpy.testing import assert_allclose, assert_array_equal

import geoseg
from geoseg.io import Image, read, read_labels, read_markers, write

CLICK = 7, 15, 32
COLOUR = np.stack([BALL, ~BALL], -1).astype(np.float32)


def simpleitk(pixels, spacing=SPACING):
    image = sitk.GetImageFromArray(pixels, isVector=pixels.ndim > len(spacing))
    image.SetSpacing(spacing[::-1])
    return image


CALLS = {
    "segment": lambda image, **options: geoseg.segment(image, CLICK, **options).distance,
    "Segmenter": lambda image, **options: geoseg.Segmenter(image, **options).segment(CLICK).u,
    "geodesic_distance": lambda image, **options: geoseg.geodesic_distance(image, CLICK, **options),
    "smooth": geoseg.smooth,
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize("image", [simpleitk(COLOUR), Image(COLOUR, SPACING, -1)], ids=type)
def test_an_image_brings_its_spacing_and_channels_unless_they_are_given(call, image):
    assert_array_equal(call(image), call(COLOUR, spacing=SPACING, channel_axis=-1))
    assert_array_equal(call(image, spacing=1), call(COLOUR, channel_axis=-1))


def test_a_cost_a_prior_and_a_plot_take_such_an_image():
    cost = np.ones(BALL.shape)
    expected = geoseg.fast_marching(cost, CLICK, spacing=SPACING)
    assert_array_equal(geoseg.fast_marching(simpleitk(cost), CLICK), expected)
    mask = simpleitk(BALL.astype(np.uint8))
    result = geoseg.segment(mask, CLICK, prior=mask)
    assert_array_equal(result.mask, BALL)
    assert result.plot(mask)[1].get_aspect() == pytest.approx(3 / 0.7)


def test_an_axis_that_the_caller_makes_the_channels_loses_its_step():
    image = np.moveaxis(COLOUR[7], -1, 0)
    expected = geoseg.smooth(image, spacing=SPACING[1:], channel_axis=0)
    assert_array_equal(geoseg.smooth(simpleitk(image), channel_axis=0), expected)


class Steps:
    def __array__(self, dtype=None, copy=None):
        return np.array([3.0, 2.0, 1.0])


@pytest.mark.parametrize("spacing", [range(3, 0, -1), array.array("f", [3, 2, 1]), Steps()])
def test_spacing_is_any_array_like(spacing):
    assert_array_equal(geoseg.smooth(BALL, spacing=spacing), geoseg.smooth(BALL, spacing=(3, 2, 1)))
    assert Image(BALL, spacing).spacing == (3, 2, 1)


@pytest.mark.parametrize("slices", [np.s_[:], np.s_[7:8]])
def test_a_mask_lies_on_a_simpleitk_image(tmp_path, slices):
    scan = sitk.ReadImage(files.nifti(tmp_path / "scan.nii", BALL[slices]))
    write(tmp_path / "mask.seg.nrrd", BALL[slices], like=scan)
    assert sitk.ReadImage(tmp_path / "mask.seg.nrrd").IsSameImageGeometryAs(scan)
    assert_array_equal(read_labels(tmp_path / "mask.seg.nrrd", scan)[0], BALL[slices])


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image, nibabel.MGHImage])
def test_with_a_nibabel_image_masks_are_in_its_own_order(tmp_path, kind):
    scan = kind(BALL.T.astype(np.int16), AFFINE)
    write(tmp_path / "mask.nii", scan.get_fdata() > 0, like=scan)
    assert_allclose(nibabel.load(tmp_path / "mask.nii").affine, AFFINE, atol=1e-4)
    assert_array_equal(read(tmp_path / "mask.nii").array, BALL)
    assert_array_equal(read_labels(tmp_path / "mask.nii", scan)[0], BALL.T)
    assert_array_equal(read_markers(tmp_path / "mask.nii", scan)[0], BALL.T)
    with pytest.raises(ValueError, match="nibabel's order of axes"):
        write(tmp_path / "mask.nii", BALL, like=scan)


def test_the_file_of_a_nibabel_image_is_never_replaced(tmp_path):
    scan = nibabel.load(files.nifti(tmp_path / "scan.nii"))
    with pytest.raises(ValueError, match="it is an input"):
        write(tmp_path / "scan.nii", BALL.T, like=scan)
