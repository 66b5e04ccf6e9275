"""The order of the frames at each position of a series of volumes."""

from collections import Counter

from geoseg.io._planes import Plane

# The tags that can order them, the strongest first
_TIMES = [
    *("DimensionIndexValues", "TemporalPositionIndex", "TemporalPositionIdentifier"),
    *("NominalCardiacTriggerDelayTime", "NominalPercentageOfCardiacPhase", "TriggerTime"),
    *("EffectiveEchoTime", "EchoTime", "EchoNumbers", "InversionTime", "FrameReferenceTime"),
    *("AcquisitionNumber", "AcquisitionDate", "AcquisitionTime", "FrameAcquisitionDateTime"),
    "InstanceNumber",
]
# The tags that all the slices of one volume share
_KINDS = "DiffusionBValue", "DiffusionGradientOrientation", "EchoTime", "ImageType", "FrameType"


def _numbers(plane: Plane, name: str) -> tuple[float, ...]:
    value = plane.tags.get(name)
    try:
        return tuple(map(float, value if name == _TIMES[0] else [str(value).split("+")[0]]))
    except (TypeError, ValueError):
        return ()


def _kinds(column: list[Plane]) -> list[tuple[str, int]]:
    """Return each frame's kind, and how many of that kind come before it."""
    kinds = [str([plane.tags.get(name) for name in _KINDS]) for plane in column]
    return [(kind, kinds[:at].count(kind)) for at, kind in enumerate(kinds)]


def sort_in_place(columns: list[list[Plane]]) -> None:
    """Order the frames of each position, so that the nth of each make one volume."""
    fullest = max(columns, key=len)
    if len(fullest) == 1:
        return
    if len(emptiest := min(columns, key=len)) < len(fullest):
        raise ValueError(
            f"{fullest[0].name} and {fullest[1].name} are at one position, but {emptiest[0].name} "
            "has fewer phases or echoes; remove the extra images, or add the missing ones"
        )

    def differs_by_position(name: str) -> bool:
        found = [Counter(_numbers(plane, name) for plane in column) for column in columns]
        return name != _TIMES[0] and any(each != found[0] for each in found)

    # A measured time can differ by more between slices than between volumes.
    names = sorted(_TIMES, key=differs_by_position)
    for column in columns:
        keys = [(*(_numbers(p, name) for name in names), p.frame) for p in column]
        if len(set(keys)) < len(keys):
            raise ValueError(
                f"{column[0].name} and {column[1].name} are at one position, and no tag orders "
                "them; keep one phase or echo"
            )
        column[:] = (column[at] for at in sorted(range(len(keys)), key=keys.__getitem__))
    first = _kinds(columns[0])
    for column in columns[1:]:
        if set(own := _kinds(column)) == set(first):
            by_kind = dict(zip(own, column, strict=True))
            column[:] = (by_kind[kind] for kind in first)
