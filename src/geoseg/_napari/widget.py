"""The panel, which connects its controls, the keys and the viewer's events to an `Editor`."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Literal

import napari
from magicgui import widgets
from napari import layers
from napari.utils.notifications import show_info
from qtpy.QtCore import QObject, Qt, QTimer, Signal

from geoseg._napari import dialogs, geometry, metadata_keys, recovery
from geoseg._napari.channels import images_in
from geoseg._napari.chunks import Time
from geoseg._napari.controls import (
    PLANE_KEYS,
    CollapsibleGroup,
    FinishingControls,
    StudyControls,
    ViewControls,
    button,
    set_within_limits,
    side_by_side,
)
from geoseg._napari.editor import Editor
from geoseg._napari.errors import run_or_notify
from geoseg._napari.labelling import Labelling
from geoseg._napari.mouse import Mouse
from geoseg._napari.records import record_of
from geoseg._napari.study import Study
from geoseg._napari.study_view import OpenedScan, StudyView
from geoseg._napari.table import ObjectTable
from geoseg._napari.unsaved import UnsavedLabels
from geoseg.models import AutoGeodesic, Geodesic

_HINT = "Click inside an object. Shift-click removes a piece."
_DEFAULT_MODEL, _PAPERS_MODEL = "AutoGeodesic", "Geodesic (the paper's)"
_DRAG_TOOLS: dict[str, Literal["box", "lasso"] | None] = {
    "Pan": None,
    "Box": "box",
    "Lasso": "lasso",
}
# In the list of labels layers, this value stands for a layer that the first click will make.
_NEW_LAYER = ""
# The keys G and Shift-G change Grow by this much.
_GROW_KEY_STEP = 0.5
# The table is filled this many milliseconds after the last change. Counting a volume's labels at
# every change would slow a slider or a brush.
_TABLE_DELAY = 100


class _MainThreadCaller(QObject):
    """A queue to which any thread can post functions, which the main thread then calls."""

    _posted = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self._posted.connect(self._call, Qt.ConnectionType.QueuedConnection)

    def post(self, function: Callable[[], None]) -> None:
        """Queue a function for the main thread's event loop."""
        self._posted.emit(function)

    def _call(self, function: Callable[[], None]) -> None:
        function()


def _toggle(check_box: widgets.CheckBox) -> None:
    check_box.value = not check_box.value


class Panel(widgets.Container):
    """geoseg's dock widget."""

    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        # napari gives a plugin a proxy for the viewer, which wraps each layer in a proxy. Events
        # carry the real layers, so use the real viewer, whose layers can be compared by identity.
        viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._viewer = viewer
        self._caller = _MainThreadCaller()
        self.editor = Editor(viewer, self._caller.post, self._on_edited)
        self.mouse = Mouse(self.editor, self._takes_clicks)
        self.unsaved = UnsavedLabels.of(viewer)
        # The panel listens to the events of this labels layer.
        self._connected_labels: layers.Labels | None = None
        # These are the time point and the positions of the viewer's sliders, as last seen. Event
        # handlers compare them with the current ones to tell whether a slider has moved.
        self._last_time: Time = ()
        self._last_point = viewer.dims.point

        self._make_controls()
        super().__init__(widgets=self._top_rows(), labels=False)
        self._add_table_and_groups()
        self._connect_controls()
        self._connect_viewer()
        self._use_chosen_layers()

    def open_study(self, study: Study, first: OpenedScan) -> None:
        """Start on a study, and show its first scan."""
        self.study.view = StudyView(study, self.editor, first)
        self.study.view.show(first)
        self.study.refresh()
        self.save.text = "Save (W)"

    # Building the panel

    def _make_controls(self) -> None:
        editor = self.editor
        self.clicks_segment = widgets.CheckBox(value=True, text="Clicks segment")
        self.object_per_click = widgets.CheckBox(text="Each click is a new object (Shift-N)")
        self.preview = widgets.CheckBox(text="Preview (H)")
        self.distance = widgets.CheckBox(text="Show distance (D)")
        self.depth = widgets.CheckBox(text="3-D objects", tooltip="Turn it off for a 2-D series")
        self.image_list = widgets.ComboBox(label="Image", choices=lambda _: self._image_choices())
        self.labels_list = widgets.ComboBox(label="Labels", choices=lambda _: self._label_choices())
        self.drag_tool = widgets.RadioButtons(
            label="Drag (T)", choices=list(_DRAG_TOOLS), value="Pan", orientation="horizontal"
        )
        self.model = widgets.ComboBox(label="Model", choices=[_DEFAULT_MODEL, _PAPERS_MODEL])
        self.grow = widgets.FloatSlider(label="Grow", min=-3, max=3, step=0.25, tracking=False)
        self.lam = widgets.FloatSpinBox(label="λ", value=Geodesic.lam, max=1e6, visible=False)
        self.theta = widgets.FloatSpinBox(label="θ", value=Geodesic.theta, max=1e6, visible=False)
        self.undo = button("Undo (U)", editor.undo)
        self.redo = button("Redo (R)", editor.redo)
        self.candidate = button("Other candidate (A)", editor.next_candidate)
        self.next = button("Next object (N)", editor.next_object)
        self.save = button("Save… (W)", self._save_labels)
        self.save_table = button("Save table…", self._save_table)
        self.study = StudyControls()

    def _top_rows(self) -> list[widgets.Widget]:
        hint = widgets.Label(value=_HINT)
        hint.native.setWordWrap(True)
        # The panel hides its controls' captions. A nested container shows the caption "Drag (T)".
        drag_row = widgets.Container(widgets=[self.drag_tool])
        drag_row.margins = 0, 0, 0, 0
        return [
            self.study,
            hint,
            drag_row,
            self.object_per_click,
            side_by_side(self.undo, self.redo, self.save),
            side_by_side(self.candidate, self.next),
        ]

    def _add_table_and_groups(self) -> None:
        editor = self.editor
        self.table = ObjectTable(
            on_choose=lambda object_id: run_or_notify(partial(editor.show_object, object_id)),
            on_edit=self._on_edited,
        )
        self.table_timer = QTimer(self.native, singleShot=True, interval=_TABLE_DELAY)
        self.native.layout().addWidget(self.table, stretch=1)

        form = widgets.Container(
            widgets=[self.image_list, self.labels_list, self.model, self.grow, self.lam, self.theta]
        )
        form.margins = 0, 0, 0, 0
        self.finishing = FinishingControls(editor)
        self.view = ViewControls(editor, self.preview, self.distance)
        self.settings = CollapsibleGroup(
            "Layers and model", form, side_by_side(self.clicks_segment, self.depth), self.save_table
        )
        self._groups = self.finishing, self.view, self.settings
        for group in self._groups:
            self.native.layout().addWidget(group.native)
            group.native.toggled.connect(partial(self._on_group_toggled, group))

    def _connect_controls(self) -> None:
        for control in self.model, self.grow, self.lam, self.theta:
            control.changed.connect(lambda: run_or_notify(self._update_model))
        self.image_list.changed.connect(lambda: self._use_chosen_layers())
        self.labels_list.changed.connect(lambda: self._use_chosen_layers())
        self.depth.changed.connect(self._set_depth)
        self.distance.changed.connect(self.editor.overlays.show_distance)
        self.preview.changed.connect(self._set_preview)
        self.drag_tool.changed.connect(self._set_drag_tool)
        self.object_per_click.changed.connect(self._set_object_per_click)
        self.table_timer.timeout.connect(self._fill_table)

    def _key_actions(self) -> dict[str, Callable[[], object]]:
        editor = self.editor
        return {
            "U": editor.undo,
            "R": editor.redo,
            "A": editor.next_candidate,
            "N": editor.next_object,
            "W": self._save_labels,
            "S": self.finishing.snap_to_image,
            "Shift-T": self.finishing.track_or_cancel,
            "Shift-N": partial(_toggle, self.object_per_click),
            "PageDown": partial(self.study.step, forwards=True),
            "PageUp": partial(self.study.step, forwards=False),
            **{key: partial(editor.show_plane, plane) for plane, key in PLANE_KEYS.items()},
            "K": lambda: editor.select_object_at(self._viewer.cursor.position),
            "Delete": self._delete_prompt_under_mouse,
            "Backspace": self._delete_prompt_under_mouse,
            "T": self._next_drag_tool,
            "H": partial(_toggle, self.preview),
            "D": partial(_toggle, self.distance),
            "G": partial(self._change_grow, _GROW_KEY_STEP),
            "Shift-G": partial(self._change_grow, -_GROW_KEY_STEP),
        }

    def _connect_viewer(self) -> None:
        viewer = self._viewer
        for key, action in self._key_actions().items():
            viewer.bind_key(key, lambda _, action=action: run_or_notify(action), overwrite=True)
        viewer.mouse_drag_callbacks.append(self.mouse.drag)
        viewer.mouse_move_callbacks.append(self.mouse.move)
        self._viewer_connections = [
            (viewer.layers.events.removed, self.reset_choices),
            (viewer.layers.events.inserted, self._on_layer_inserted),
            (viewer.dims.events.point, self._on_slider_moved),
            (viewer.scene.camera.events.zoom, self.editor.overlays.resize_points),
        ]
        for event, callback in self._viewer_connections:
            event.connect(callback)
        self.native_parent_changed.connect(self._disconnect_if_closed)

    def _disconnect_if_closed(self, parent: object) -> None:
        """Give the viewer its mouse and keys back, once the panel has left the window."""
        viewer = self._viewer
        is_connected = self.mouse.drag in viewer.mouse_drag_callbacks
        if parent is not None or not is_connected:
            return
        for event, callback in self._viewer_connections:
            event.disconnect(callback)
        self.finishing.tracker.cancel()
        self.editor.close()
        self._connect_labels(None)
        self.table_timer.stop()
        viewer.mouse_drag_callbacks.remove(self.mouse.drag)
        viewer.mouse_move_callbacks.remove(self.mouse.move)
        for key in self._key_actions():
            viewer.bind_key(key, None, overwrite=True)

    # Choosing the layers

    def _label_layers(self) -> list[layers.Labels]:
        return [layer for layer in self._viewer.layers if isinstance(layer, layers.Labels)]

    def _image_choices(self) -> list[tuple[str, layers.Image]]:
        return [(layer.name, layer) for layer in images_in(self._viewer)]

    def _label_choices(self) -> list[tuple[str, Any]]:
        return [("New layer", _NEW_LAYER), *((layer.name, layer) for layer in self._label_layers())]

    def reset_choices(self, *_: object) -> None:
        """Refill the lists of layers, keeping each selection even if its layer was renamed."""
        selections = (self.image_list, self.editor.image), (self.labels_list, self.editor.labels)
        for layer_list, layer in selections:
            with layer_list.changed.blocked():
                layer_list.reset_choices()
                if layer is not None and layer in layer_list.choices:
                    layer_list.value = layer
        self._use_chosen_layers()

    def _on_layer_inserted(self, event: Any) -> None:  # noqa: ANN401
        """Switch to a layer that was just added, if it is a new scan or the chosen image's labels.

        napari draws a new scan over the previous one, so clicks should go to the new scan.
        """
        self.reset_choices()
        layer = event.value
        if self._is_another_scan(layer):
            self.image_list.value = layer
        elif self._is_labels_of_image(layer):
            self.labels_list.value = layer

    def _is_another_scan(self, layer: layers.Layer) -> bool:
        """Tell whether a layer is a scan that geoseg read, other than the chosen image's scan."""
        if layer not in images_in(self._viewer) or metadata_keys.SCAN not in layer.metadata:
            return False
        image = self.editor.image
        chosen_scan = None if image is None else image.metadata.get(metadata_keys.SCAN)
        return bool(layer.metadata[metadata_keys.SCAN] != chosen_scan)

    def _is_labels_of_image(self, layer: layers.Layer) -> bool:
        """Tell whether a layer holds labels that geoseg made or read for the chosen image.

        Labels that have not yet been used with any image count if they have this image's shape.
        """
        image = self.editor.image
        if image is None or not isinstance(layer, layers.Labels):
            return False
        if metadata_keys.RECORD not in layer.metadata:
            return False
        image_id = record_of(layer).image_id
        if image_id is None:
            return geometry.shapes_of(layer)[0] == geometry.shapes_of(image)[0]
        return bool(image_id == image.unique_id)

    def _use_chosen_layers(self) -> None:
        """Give the editor the layers that the two lists show."""
        if self.image_list.value is not self.editor.image:
            self._switch_image(self.image_list.value)
        choice = self.labels_list.value
        labels = choice if isinstance(choice, layers.Labels) else None
        self.editor.choose(self.image_list.value, labels)
        if labels is not self._connected_labels:
            self._connect_labels(labels)

    def _switch_image(self, image: layers.Image | None) -> None:
        # Drop the labels first, since the new image's clicks must not go into the old one's labels.
        self.editor.choose(image, None)
        self.labels_list.value = self._labels_choice_for(image)
        self.distance.value = False
        self.depth.value = self.editor.has_depth
        self.depth.enabled = image is not None and image.ndim > 2
        self.finishing.on_image_changed()
        self.view.on_image_changed()
        if image is not None:
            # Add any recovered layers later, since napari may be in the middle of adding a layer.
            self.editor.post(lambda: run_or_notify(partial(self._add_recovered_layers, image)))

    def _labels_choice_for(self, image: layers.Image | None) -> layers.Labels | str:
        """Return the topmost labels layer that was last used with an image, or `_NEW_LAYER`."""
        if image is not None:
            for layer in reversed(self._label_layers()):
                if record_of(layer).image_id == image.unique_id:
                    return layer
        return _NEW_LAYER

    def _add_recovered_layers(self, image: layers.Image) -> None:
        """Add a layer for each of an image's recovery files that is not open already."""
        if image not in self._viewer.layers:
            return
        open_files = {record_of(layer).recovery_file for layer in self._label_layers()}
        for path in recovery.paths_of(image):
            if path not in open_files and not self.unsaved.owns(path):
                layer = recovery.read_layer(path, image)
                layer.name = f"{image.name} recovered"
                record_of(layer).image_id = image.unique_id
                self._viewer.add_layer(layer)
                show_info(f"geoseg: unsaved labels were recovered as “{layer.name}”")

    def _connect_labels(self, labels: layers.Labels | None) -> None:
        """Listen to the events of another labels layer, in place of the last one's."""
        callbacks = {
            "paint": self._on_external_change,
            "data": self._on_external_change,
            "selected_label": self._on_external_change,
            "labels_update": self._schedule_table,
            "set_data": self._on_labels_redrawn,
        }
        for name, callback in callbacks.items():
            if self._connected_labels is not None:
                getattr(self._connected_labels.events, name).disconnect(callback)
            if labels is not None:
                getattr(labels.events, name).connect(callback)
        self._connected_labels = labels
        self.finishing.tracker.cancel()
        if labels is not None and self.editor.image is not None:
            record_of(labels).image_id = self.editor.image.unique_id
        self._on_external_change()

    # Keeping the table and the prompts up to date

    def _usable_labelling(self) -> Labelling | None:
        """Return the chosen labels, or None if there are none or they do not fit the image.

        The user is told of a mismatch at the next click, and not here.
        """
        if self.editor.labels is None:
            return None
        try:
            return self.editor.labelling()
        except ValueError:
            return None

    def _on_edited(self) -> None:
        self.mouse.preview.clear()
        self._schedule_table()

    def _on_external_change(self) -> None:
        """Refresh the prompts and the table after a change that the editor did not make.

        For example, the user may have painted, or selected another label in napari's controls.
        """
        labelling = self._usable_labelling()
        if labelling is not None:
            self.unsaved.watch(labelling)
        with suppress(ValueError):
            self.editor.show_prompts()
        self._on_edited()

    def _on_labels_redrawn(self) -> None:
        # This handles `set_data`, the only event that napari's own undo sends. Moving a slider also
        # sends it but changes no label, so the table is refilled only if no slider has moved.
        if self._viewer.dims.point == self._last_point:
            self._schedule_table()

    def _on_slider_moved(self) -> None:
        self._last_point = self._viewer.dims.point
        self.mouse.preview.clear()
        if self.editor.image in self._viewer.layers:
            time = self.editor.time()
            if time != self._last_time:
                self._last_time = time
                self._on_external_change()

    def _schedule_table(self) -> None:
        self._last_point = self._viewer.dims.point
        self.table_timer.start()

    def _fill_table(self) -> None:
        labelling = self._usable_labelling()
        if labelling is None:
            self.table.show_objects(None, ())
        else:
            self.table.show_objects(labelling, self.editor.time())
            self.unsaved.watch(labelling)
        if self.study.view is not None:
            # The user may have changed one of the study's names or colours.
            run_or_notify(self.study.view.study.save)

    # The actions of the controls and the keys

    def _takes_clicks(self) -> bool:
        return bool(self.clicks_segment.value and self.native.isVisible())

    def _on_group_toggled(self, toggled: CollapsibleGroup, is_open: bool) -> None:
        """Keep at most one group open, so that the table has room."""
        if not is_open:
            return
        for group in self._groups:
            if group is not toggled and group.native.isExpanded():
                group.native.collapse(animate=False)

    def _set_depth(self, has_depth: bool) -> None:
        self.editor.has_depth = has_depth
        self._on_external_change()

    def _set_preview(self, is_on: bool) -> None:
        self.mouse.shows_preview = is_on
        self.mouse.preview.clear()

    def _set_object_per_click(self, is_on: bool) -> None:
        self.editor.object_per_click = is_on

    def _set_drag_tool(self, name: str) -> None:
        self.mouse.tool = _DRAG_TOOLS[name]

    def _next_drag_tool(self) -> None:
        names = list(_DRAG_TOOLS)
        self.drag_tool.value = names[(names.index(self.drag_tool.value) + 1) % len(names)]

    def _update_model(self) -> None:
        is_papers_model = self.model.value == _PAPERS_MODEL
        self.grow.visible = not is_papers_model
        self.lam.visible = self.theta.visible = is_papers_model
        if is_papers_model:
            self.editor.set_model(Geodesic(lam=self.lam.value, theta=self.theta.value))
        else:
            self.editor.set_model(AutoGeodesic(grow=self.grow.value))

    def _change_grow(self, step: float) -> None:
        set_within_limits(self.grow, self.grow.value + step)

    def _delete_prompt_under_mouse(self) -> None:
        if self.editor.image is None:
            return
        pixel = self.editor.to_pixels(self._viewer.cursor.position)[0]
        edit_index = self.editor.overlays.edit_near(pixel)
        if edit_index is not None:
            self.editor.delete_prompts([edit_index])

    def _save_labels(self) -> None:
        labelling = self._labelling_to_save()
        if labelling.record.is_in_study and self.study.view is not None:
            self.study.save()
            if labelling.is_saved:
                show_info(f"Saved {labelling.record.file}")
        else:
            dialogs.save_labels(self.native, labelling)

    def _save_table(self) -> None:
        dialogs.save_table(self.native, self._labelling_to_save())

    def _labelling_to_save(self) -> Labelling:
        if self.editor.image is None or self.editor.labels is None:
            raise ValueError("choose an image and its labels to save")
        if self.editor.running:
            raise ValueError("a click is still running; save when it has finished")
        return self.editor.labelling()
