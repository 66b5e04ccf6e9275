"""What the plugin knows about a labels layer, besides its pixels."""

from dataclasses import dataclass, field
from pathlib import Path

from napari import layers

from geoseg._napari import metadata_keys, sidecar
from geoseg._napari.sidecar import Sidecar
from geoseg.io._segments import Names, is_default


@dataclass
class LabelsRecord:
    """The names and colours of a layer's labels, and where and whether they are saved.

    The record is kept in the layer's metadata, so it survives when the plugin's panel is closed.

    Attributes
    ----------
    names, colours
        The name of each label that has one, and each colour that the user chose.
    file
        The file that was last opened or saved.
    pending_sidecar
        The contents of the sidecar, the JSON file that was read with the labels. It is kept here
        only until a `Labelling` has loaded each object's edits from it.
    image_id
        The `unique_id` of the image layer that the labels were last used with.
    is_in_study
        Whether the labels are those of a study's scan, which are saved without asking.
    recovery_file
        The file in which unsaved work is kept.
    is_newly_read
        Whether the labels have just come from a file, and have no `saved_checksum` yet.
    saved_checksum, saved_names, saved_colours
        The state when the labels were last opened or saved. The checksum is None if the labels
        have never been opened or saved.
    """

    names: Names = field(default_factory=dict)
    colours: dict[int, str] = field(default_factory=dict)
    file: Path | None = None
    pending_sidecar: Sidecar | None = None
    image_id: object = None
    is_in_study: bool = False
    recovery_file: Path | None = None
    is_newly_read: bool = False
    saved_checksum: int | None = None
    saved_names: Names = field(default_factory=dict)
    saved_colours: dict[int, str] = field(default_factory=dict)


def read_record(path: Path, names_in_file: Names) -> LabelsRecord:
    """Return the record for a file of labels. A name in the file overrides one in the sidecar."""
    names = {label: name for label, name in names_in_file.items() if not is_default(name)}
    found = sidecar.read(path)
    record = LabelsRecord(names, file=path.absolute(), pending_sidecar=found, is_newly_read=True)
    if found is not None:
        record.names = found.names | names
        record.colours = found.colours
    return record


def record_of(labels: layers.Labels) -> LabelsRecord:
    """Return a layer's record. A layer that another tool made is given an empty one."""
    empty = LabelsRecord(is_newly_read=bool(labels.source.path))
    record: LabelsRecord = labels.metadata.setdefault(metadata_keys.RECORD, empty)
    return record
