"""The panel and the keys."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import napari
import numpy as np
from magicgui import widgets
from napari import layers
from napari.utils.notifications import show_info
from qtpy.QtCore import QObject, Qt, QTimer, Signal

from geoseg._napari import dialogs, geometry, recovery
from geoseg._napari.controls import (
    PLANE_KEYS,
    FinishingControls,
    Group,
    StudyControls,
    ViewControls,
    button,
    side_by_side,
)
from geoseg._napari.editor import Editor
from geoseg._napari.labelling import RECORD, Labelling, record_of
from geoseg._napari.mouse import Mouse
from geoseg._napari.study import Scan, Study
from geoseg._napari.study_view import StudyView
from geoseg._napari.table import Table
from geoseg.models import AutoGeodesic, Geodesic

_HINT = "Click inside an object. Shift-click removes a piece."
_MODELS = "AutoGeodesic", "Geodesic (the paper's)"
_DRAGS = ("Pan", None), ("Box", "box"), ("Lasso", "lasso")
_TABLE_DELAY = 100  # ms; counting a volume's labels would slow a slider or a brush


class _MainThreadCaller(QObject):
    """Calls functions on the interface's thread."""

    posted = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.posted.connect(self._call, Qt.ConnectionType.QueuedConnection)

    def _call(self, function: Callable[[], None]) -> None:
        function()


class Panel(widgets.Container):
    """geoseg's dock widget."""

    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        # napari hands plugins a proxy, whose layers are not the ones that its events name.
        self._viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._caller = caller = _MainThreadCaller()
        self.editor = editor = Editor(viewer, lambda f: caller.posted.emit(f), self._edited)
        self.mouse = Mouse(
            editor, lambda: self.active.value and self.native.isVisible(), dialogs.attempt
        )
        self.unsaved = dialogs.UnsavedLabels.of(viewer)
        self._followed: layers.Labels | None = None
        self._time: tuple[int, ...] = ()
        self._point = viewer.dims.point

        self._lay_out()
        self._keys: dict[str, Callable[[], object]] = {
            "U": editor.undo,
            "R": editor.redo,
            "A": editor.next_candidate,
            "N": editor.next_object,
            "W": self._save,
            "S": self.finishing.snap_to_image,
            "Shift-T": self.finishing.track_or_cancel,
            "Shift-N": lambda: setattr(self.many, "value", not self.many.value),
            "PageDown": partial(self.study.step, True),
            "PageUp": partial(self.study.step, False),
            **{key: partial(editor.show_plane, plane) for plane, key in PLANE_KEYS.items()},
            "K": lambda: editor.pick(viewer.cursor.position),
            "Delete": self._take_back,
            "Backspace": self._take_back,
            "T": self._next_drag,
            "H": lambda: setattr(self.preview, "value", not self.preview.value),
            "D": lambda: setattr(self.distance, "value", not self.distance.value),
            "G": lambda: self._change_grow(0.5),
            "Shift-G": lambda: self._change_grow(-0.5),
        }
        self._connect()
        self._choose()

    def _lay_out(self) -> None:
        editor, hint = self.editor, widgets.Label(value=_HINT)
        hint.native.setWordWrap(True)
        self.active = widgets.CheckBox(value=True, text="Clicks segment")
        self.many = widgets.CheckBox(text="Each click is a new object (Shift-N)")
        self.preview = widgets.CheckBox(text="Preview (H)")
        self.distance = widgets.CheckBox(text="Show distance (D)")
        self.depth = widgets.CheckBox(text="3-D objects", tooltip="Turn it off for a 2-D series")
        self.image = widgets.ComboBox(label="Image", choices=lambda _: self._image_layers())
        self.masks = widgets.ComboBox(label="Labels", choices=lambda _: self._label_layers())
        self.drag = widgets.RadioButtons(
            label="Drag (T)",
            choices=[name for name, _ in _DRAGS],
            value="Pan",
            orientation="horizontal",
        )
        self.model = widgets.ComboBox(label="Model", choices=_MODELS)
        self.grow = widgets.FloatSlider(label="Grow", min=-3, max=3, step=0.25, tracking=False)
        self.lam = widgets.FloatSpinBox(label="λ", value=Geodesic.lam, max=1e6, visible=False)
        self.theta = widgets.FloatSpinBox(label="θ", value=Geodesic.theta, max=1e6, visible=False)
        self.undo, self.redo = button("Undo (U)", editor.undo), button("Redo (R)", editor.redo)
        self.candidate = button("Other candidate (A)", editor.next_candidate)
        self.next = button("Next object (N)", editor.next_object)
        self.save = button("Save… (W)", self._save)
        self.save_table = button(
            "Save table…", lambda: dialogs.save_table(self.native, self._to_save())
        )
        self.study = StudyControls()
        dragging = widgets.Container(widgets=[self.drag])
        settings = widgets.Container(
            widgets=[self.image, self.masks, self.model, self.grow, self.lam, self.theta]
        )
        dragging.margins = settings.margins = 0, 0, 0, 0
        rows = [
            self.study,
            hint,
            dragging,
            self.many,
            side_by_side(self.undo, self.redo, self.save),
            side_by_side(self.candidate, self.next),
        ]
        super().__init__(widgets=rows, labels=False)
        self.table = Table(
            lambda each: dialogs.attempt(partial(editor.show_object, each)), self._edited
        )
        self.finishing = FinishingControls(editor)
        self.view = ViewControls(editor, self.preview, self.distance)
        self.settings = Group(
            "Layers and model", settings, side_by_side(self.active, self.depth), self.save_table
        )
        self.native.layout().addWidget(self.table, 1)
        self._groups = self.finishing, self.view, self.settings
        for group in self._groups:
            self.native.layout().addWidget(group.native)
            group.native.toggled.connect(partial(self._close_other_groups, group))
        self.table_timer = QTimer(self.native, singleShot=True, interval=_TABLE_DELAY)

    def _close_other_groups(self, opened: Group, is_open: bool) -> None:
        for group in self._groups:
            if is_open and group is not opened and group.native.isExpanded():
                group.native.collapse(animate=False)

    def open_study(self, study: Study, first: tuple[Scan, list[layers.Layer], list[str]]) -> None:
        """Start on a study, with the layers of its first scan."""
        self.study.view = StudyView(study, self.editor)
        self.study.view.show(*first)
        self.study.refresh()
        self.save.text = "Save (W)"

    def _connect(self) -> None:
        viewer, editor = self._viewer, self.editor
        for control in self.model, self.grow, self.lam, self.theta:
            control.changed.connect(lambda: dialogs.attempt(self._update_model))
        self.image.changed.connect(lambda: self._choose())
        self.masks.changed.connect(lambda: self._choose())
        self.depth.changed.connect(self._set_depth)
        self.distance.changed.connect(editor.overlays.show_distance)
        self.preview.changed.connect(self._set_preview)
        self.drag.changed.connect(lambda name: setattr(self.mouse, "tool", dict(_DRAGS)[name]))
        self.table_timer.timeout.connect(self._fill_table)
        self.many.changed.connect(lambda value: setattr(editor, "starts_objects", value))
        for key, action in self._keys.items():
            viewer.bind_key(key, lambda _, action=action: dialogs.attempt(action), overwrite=True)
        viewer.mouse_drag_callbacks.append(self.mouse.drag)
        viewer.mouse_move_callbacks.append(self.mouse.move)
        self._events = [
            (viewer.layers.events.removed, self.reset_choices),
            (viewer.layers.events.inserted, self._layer_added),
            (viewer.dims.events.point, self._view_moved),
            (viewer.scene.camera.events.zoom, editor.overlays.resize),
        ]
        for event, callback in self._events:
            event.connect(callback)
        self.native_parent_changed.connect(self._leave)

    def _image_layers(self) -> list[tuple[str, layers.Image]]:
        return [(layer.name, layer) for layer in self.editor.images()]

    def _label_layers(self) -> list[tuple[str, Any]]:
        found = (layer for layer in self._viewer.layers if isinstance(layer, layers.Labels))
        return [("New layer", ""), *((layer.name, layer) for layer in found)]

    def reset_choices(self, *_: object) -> None:
        """Refill the lists of layers, keeping each selection even if its layer was renamed."""
        for box, layer in (self.image, self.editor.image), (self.masks, self.editor.labels):
            with box.changed.blocked():
                box.reset_choices()
                if layer is not None and layer in box.choices:
                    box.value = layer
        self._choose()

    def _layer_added(self, event: Any) -> None:  # noqa: ANN401
        """Turn to a scan that has just been opened, since it hides the one before."""
        self.reset_choices()
        shown = self.editor.image and self.editor.image.metadata.get("geoseg")
        if (
            event.value in self.editor.images()
            and event.value.metadata.get("geoseg", shown) != shown
        ):
            self.image.value = event.value
        is_labels = isinstance(event.value, layers.Labels) and RECORD in event.value.metadata
        if is_labels and (image := self.editor.image) is not None:
            record = record_of(event.value)
            fits = geometry.shapes_of(event.value)[0] == geometry.shapes_of(image)[0]
            if record.image == image.unique_id or (record.image is None and fits):
                self.masks.value = event.value

    def _recover(self, image: layers.Image) -> None:
        """Add a layer for each file of unsaved work on an image, unless it is open already."""
        if image not in self._viewer.layers:
            return
        in_use = {record_of(layer).recovery for _, layer in self._label_layers()[1:]}
        for path in recovery.paths_of(image):
            if path not in in_use and not self.unsaved.owns(path):
                layer = recovery.recovered(path, image)
                layer.name, record_of(layer).image = f"{image.name} recovered", image.unique_id
                self._viewer.add_layer(layer)
                show_info(f"geoseg: unsaved labels were recovered as “{layer.name}”")

    def _choose(self) -> None:
        editor = self.editor
        if (image := self.image.value) is not editor.image:
            # Another image's clicks must not go into this one's labels.
            editor.choose(image, None)
            own = (
                layer
                for _, layer in self._label_layers()[:0:-1]
                if image is not None and record_of(layer).image == image.unique_id
            )
            self.masks.value = next(own, "")
            self.distance.value, self.depth.value = False, editor.has_depth
            self.depth.enabled = image is not None and image.ndim > 2
            self.finishing.follow_image()
            self.view.follow_image()
            if image is not None:  # napari may be adding a layer now, so this waits for its turn.
                editor.post(partial(dialogs.attempt, partial(self._recover, image)))
        chosen = self.masks.value if isinstance(self.masks.value, layers.Labels) else None
        editor.choose(self.image.value, chosen)
        if chosen is not self._followed:
            self._follow(chosen)

    def _follow(self, labels: layers.Labels | None) -> None:
        """Have the table and the marks follow another labels layer, and watch it for changes."""
        callbacks = dict.fromkeys(["paint", "data", "selected_label"], self._edited_elsewhere)
        callbacks |= {"labels_update": self._count_again, "set_data": self._redrawn}
        for name, callback in callbacks.items():
            if self._followed is not None:
                getattr(self._followed.events, name).disconnect(callback)
            if labels is not None:
                getattr(labels.events, name).connect(callback)
        self._followed = labels
        self.finishing.tracker.cancel()
        if labels is not None and self.editor.image is not None:
            record_of(labels).image = self.editor.image.unique_id
        self._edited_elsewhere()

    def _labelling(self) -> Labelling | None:
        """Return the chosen labels, if they fit the image. A click says why they do not."""
        with suppress(ValueError):
            return None if self.editor.labels is None else self.editor.labelling()
        return None

    def _count_again(self) -> None:
        self._point = self._viewer.dims.point
        self.table_timer.start()

    def _redrawn(self) -> None:
        """Count after napari's own undo, whose only sign is that one slice is drawn again."""
        if self._viewer.dims.point == self._point:
            self._count_again()

    def _edited(self) -> None:
        self.mouse.preview.clear()
        self._count_again()

    def _edited_elsewhere(self) -> None:
        if labelling := self._labelling():
            self.unsaved.watch(labelling)
        with suppress(ValueError):
            self.editor.show_marks()
        self._edited()

    def _view_moved(self) -> None:
        self._point = self._viewer.dims.point
        self.mouse.preview.clear()
        if self.editor.image in self._viewer.layers and (time := self.editor.time()) != self._time:
            self._time = time
            self._edited_elsewhere()

    def _fill_table(self) -> None:
        labelling = self._labelling()
        self.table.show_objects(labelling, self.editor.time() if labelling else ())
        if labelling:
            self.unsaved.watch(labelling)
        if self.study.view is not None:
            dialogs.attempt(self.study.view.study.save)

    def _set_depth(self, value: bool) -> None:
        self.editor.has_depth = value
        self._edited_elsewhere()

    def _set_preview(self, value: bool) -> None:
        self.mouse.previews = value
        self.mouse.preview.clear()

    def _update_model(self) -> None:
        paper = self.model.value == _MODELS[1]
        self.grow.visible, self.lam.visible, self.theta.visible = not paper, paper, paper
        self.editor.use(
            Geodesic(lam=self.lam.value, theta=self.theta.value)
            if paper
            else AutoGeodesic(grow=self.grow.value)
        )

    def _change_grow(self, step: float) -> None:
        self.grow.value = float(np.clip(self.grow.value + step, self.grow.min, self.grow.max))

    def _next_drag(self) -> None:
        names = self.drag.choices
        self.drag.value = names[(names.index(self.drag.value) + 1) % len(names)]

    def _take_back(self) -> None:
        if self.editor.image is not None:
            point = self.editor.in_pixels(self._viewer.cursor.position)[0]
            if (number := self.editor.overlays.mark_near(point)) is not None:
                self.editor.take_back([number])

    def _save(self) -> None:
        labelling = self._to_save()
        if labelling.record.is_in_study and self.study.view is not None:
            self.study.save()
            if labelling.is_saved:
                show_info(f"Saved {labelling.record.file}")
        else:
            dialogs.save_labels(self.native, labelling)

    def _to_save(self) -> Labelling:
        if self.editor.image is None or self.editor.labels is None:
            raise ValueError("choose an image and its labels to save")
        if self.editor.running:
            raise ValueError("a click is still running; save when it has finished")
        return self.editor.labelling()

    def _leave(self, parent: object) -> None:
        """Give the viewer its mouse and keys back, once the panel has been closed."""
        viewer = self._viewer
        if parent is not None or self.mouse.drag not in viewer.mouse_drag_callbacks:
            return
        for event, callback in self._events:
            event.disconnect(callback)
        self.finishing.tracker.cancel()
        self.editor.close()
        self._follow(None)
        self.table_timer.stop()
        viewer.mouse_drag_callbacks.remove(self.mouse.drag)
        viewer.mouse_move_callbacks.remove(self.mouse.move)
        for key in self._keys:
            viewer.bind_key(key, None, overwrite=True)
