"""Ordering the frames that lie at one position, in a series of volumes.

The volumes may be times, cardiac phases, echoes or diffusion directions, and no single tag orders
them in every scanner's files.
"""

from collections import Counter

from geoseg.io._planes import Plane

# In an enhanced multi-frame file, this tag holds a frame's index along each of the dimensions.
_INDEX_TAG = "DimensionIndexValues"
# Frames are sorted by the first of these tags in which they differ.
_ORDERING_TAGS = (
    _INDEX_TAG,
    "TemporalPositionIndex",
    "TemporalPositionIdentifier",
    "NominalCardiacTriggerDelayTime",
    "NominalPercentageOfCardiacPhase",
    "TriggerTime",
    "EffectiveEchoTime",
    "EchoTime",
    "EchoNumbers",
    "InversionTime",
    "FrameReferenceTime",
    "AcquisitionNumber",
    "AcquisitionDate",
    "AcquisitionTime",
    "FrameAcquisitionDateTime",
    "InstanceNumber",
)
# These tags describe the contrast, so all the slices of one volume have the same values.
_CONTRAST_TAGS = (
    "DiffusionBValue",
    "DiffusionGradientOrientation",
    "EchoTime",
    "ImageType",
    "FrameType",
)


def _sort_key(plane: Plane, tag: str) -> tuple[float, ...]:
    """Return a tag's value as numbers, or an empty tuple if it is missing or not numeric."""
    value = plane.tags.get(tag)
    try:
        if tag == _INDEX_TAG:
            return tuple(map(float, value))
        # A date and time may end in its offset from UTC, such as +0100.
        return (float(str(value).split("+")[0]),)
    except (TypeError, ValueError):
        return ()


def _contrasts(planes: list[Plane]) -> list[tuple[str, int]]:
    """Return each frame's contrast, and how many frames of that contrast come before it."""
    contrasts = [str([plane.tags.get(tag) for tag in _CONTRAST_TAGS]) for plane in planes]
    return [(each, contrasts[:index].count(each)) for index, each in enumerate(contrasts)]


def sort_in_place(by_position: list[list[Plane]]) -> None:
    """Sort the frames at each position, so that the nth frames of all positions make one volume."""
    most, fewest = max(by_position, key=len), min(by_position, key=len)
    if len(most) == 1:
        return
    if len(fewest) < len(most):
        raise ValueError(
            f"{most[0].name} and {most[1].name} are at one position, but {fewest[0].name} "
            "has fewer phases or echoes; remove the extra images, or add the missing ones"
        )

    def varies_with_position(tag: str) -> bool:
        values = [Counter(_sort_key(plane, tag) for plane in planes) for planes in by_position]
        return tag != _INDEX_TAG and any(each != values[0] for each in values)

    # A measured time can differ more between two slices than between two volumes, which makes it
    # a poor guide to a frame's volume. So the tags that have the same values at every position are
    # consulted first. Within each of the two groups, the tags keep the order of `_ORDERING_TAGS`.
    tags = sorted(_ORDERING_TAGS, key=varies_with_position)
    for planes in by_position:
        by_key = {(*(_sort_key(each, tag) for tag in tags), each.frame): each for each in planes}
        if len(by_key) < len(planes):
            raise ValueError(
                f"{planes[0].name} and {planes[1].name} are at one position, and no tag orders "
                "them; keep one phase or echo"
            )
        planes[:] = [by_key[key] for key in sorted(by_key)]

    # Give every position the first one's order of contrasts, so that no volume mixes two of them.
    first_contrasts = _contrasts(by_position[0])
    for planes in by_position[1:]:
        by_contrast = dict(zip(_contrasts(planes), planes, strict=True))
        if set(by_contrast) == set(first_contrasts):
            planes[:] = [by_contrast[contrast] for contrast in first_contrasts]
