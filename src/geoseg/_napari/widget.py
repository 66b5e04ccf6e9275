"""The panel, the mouse and the keys."""

from collections.abc import Callable, Iterator
from functools import wraps
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import napari
import numpy as np
from magicgui import widgets
from napari import layers
from napari.utils.notifications import show_error, show_info
from qtpy.QtCore import QObject, Qt, Signal
from qtpy.QtWidgets import QFileDialog

from geoseg._napari.editor import Editor
from geoseg._napari.layers import save
from geoseg.models import AutoGeodesic, Geodesic

_HINT = "Click inside an object. Shift-click removes a piece, and Ctrl-drag draws a stroke."
_MODELS = "AutoGeodesic", "Geodesic (the paper's)"
_FORMATS = "Masks (*.nii.gz *.nii *.nrrd *.mha *.tif *.png *.npy)"
_CLICK_TOLERANCE = 4  # screen pixels that the mouse may move in a click


class _MainThreadCaller(QObject):
    """Calls functions on the interface's thread."""

    posted = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.posted.connect(self._call, Qt.ConnectionType.QueuedConnection)

    def _call(self, function: Callable[[], None]) -> None:
        function()


def _notifying(action: Callable[..., None]) -> Callable[..., None]:
    """Show an error as a notification."""

    @wraps(action)
    def guarded(*args: object) -> None:
        try:
            action(*args)
        except (ValueError, OSError, MemoryError) as error:
            show_error(f"geoseg: {error}")

    return guarded


class Panel(widgets.Container):
    """geoseg's dock widget."""

    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        # napari hands plugins a proxy, whose layers are not the ones that its events name.
        self._viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._caller = caller = _MainThreadCaller()
        self.editor = editor = Editor(viewer, lambda function: caller.posted.emit(function))

        self._labels_of_image: WeakValueDictionary[int, layers.Labels] = WeakValueDictionary()

        hint = widgets.Label(value=_HINT, label="")
        hint.native.setWordWrap(True)
        self.active = widgets.CheckBox(value=True, text="Clicks segment")
        self.image = widgets.ComboBox(label="Image", choices=lambda _: self._image_layers())
        self.masks = widgets.ComboBox(label="Labels", choices=lambda _: self._label_layers())
        self.model = widgets.ComboBox(label="Model", choices=_MODELS)
        self.grow = widgets.FloatSlider(label="Grow", min=-3, max=3, step=0.25, tracking=False)
        self.lam = widgets.FloatSpinBox(label="λ", value=Geodesic.lam, max=1e4, visible=False)
        self.theta = widgets.FloatSpinBox(label="θ", value=Geodesic.theta, max=1e4, visible=False)
        self.distance = widgets.CheckBox(text="Show distance (D)")
        self.undo, self.next, self.save = buttons = [
            widgets.PushButton(text=text) for text in ("Undo (U)", "Next object (N)", "Save… (W)")
        ]
        settings = [self.model, self.grow, self.lam, self.theta]
        super().__init__(
            widgets=[hint, self.active, self.image, self.masks, *settings, self.distance, *buttons]
        )
        self.native.layout().addStretch()

        for control in settings:
            control.changed.connect(lambda: self._update_model())
        self.image.changed.connect(lambda: self._choose())
        self.masks.changed.connect(lambda: self._choose())
        self.distance.changed.connect(_notifying(editor.show_distance))
        self._keys: dict[str, Callable[[], object]] = {
            "U": editor.undo,
            "N": editor.next_object,
            "W": self._save,
            "K": lambda: editor.pick(viewer.cursor.position),
            "G": lambda: self._change_grow(0.5),
            "Shift-G": lambda: self._change_grow(-0.5),
            "D": lambda: setattr(self.distance, "value", not self.distance.value),
        }
        for button, key in zip(buttons, "UNW", strict=True):
            button.native.clicked.connect(lambda *_, key=key: self._act(self._keys[key]))
        for key, action in self._keys.items():
            viewer.bind_key(key, lambda _, action=action: self._act(action), overwrite=True)
        viewer.mouse_drag_callbacks.append(self._drag)
        viewer.layers.events.removed.connect(self.reset_choices)
        viewer.layers.events.inserted.connect(self.reset_choices)
        self.native_parent_changed.connect(self._leave)
        self._choose()

    def _image_layers(self) -> list[tuple[str, layers.Image]]:
        return [(layer.name, layer) for layer in self.editor.images()]

    def _label_layers(self) -> list[tuple[str, object]]:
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

    def _choose(self) -> None:
        if (image := self.image.value) is not self.editor.image:
            # Another image's clicks must not go into this one's labels.
            self.editor.choose(image, None)
            last = self._labels_of_image.get(id(image))
            self.masks.value = last if last in self.masks.choices else ""
            self.distance.value = False
        chosen = self.masks.value if isinstance(self.masks.value, layers.Labels) else None
        self.editor.choose(image, chosen)
        if chosen is not None:
            self._labels_of_image[id(image)] = chosen

    @_notifying
    def _act(self, action: Callable[[], object]) -> None:
        try:
            action()
        finally:
            if self.editor.labels is not None:  # the editor may have made it
                self.masks.value = self.editor.labels
                self._choose()

    @_notifying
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

    def _save(self) -> None:
        image, labels = self.editor.image, self.editor.labels
        if image is None or labels is None:
            raise ValueError("there is no mask to save yet")
        if name := QFileDialog.getSaveFileName(self.native, "Save", "mask.nii.gz", _FORMATS)[0]:
            save(Path(name), labels, image)
            show_info(f"Saved {name}")

    def _drag(self, viewer: "napari.Viewer", event: Any) -> Iterator[None]:  # noqa: ANN401
        """Follow the mouse from press to release. A plain drag still pans."""
        layer = viewer.layers.selection.active
        other_tool = layer is not None and layer.mode != "pan_zoom"
        listening = self.active.value and self.native.isVisible() and self.editor.image is not None
        if other_tool or not listening or event.button > 2:
            return
        drawing = "Control" in event.modifiers or "Meta" in event.modifiers
        remove = "Shift" in event.modifiers or event.button == 2
        path, start, dragged = [event.position], np.array(event.pos), False
        pans = viewer.scene.camera.mouse_pan
        viewer.scene.camera.mouse_pan = pans and not drawing
        try:
            yield
            while event.type == "mouse_move":
                path.append(event.position)
                dragged |= abs(event.pos - start).max() > _CLICK_TOLERANCE
                yield
        finally:
            viewer.scene.camera.mouse_pan = pans
        if viewer.dims.ndisplay == 3:
            if not dragged:
                show_info("geoseg: click in the 2-D view")
        elif drawing or not dragged:
            self._act(lambda: self.editor.mark(path if drawing else path[:1], remove))

    def _leave(self, parent: object) -> None:
        """Give the viewer its mouse and keys back, once the panel has been closed."""
        if parent is not None or self._drag not in self._viewer.mouse_drag_callbacks:
            return
        self.editor.close()
        self._viewer.mouse_drag_callbacks.remove(self._drag)
        self._viewer.layers.events.removed.disconnect(self.reset_choices)
        self._viewer.layers.events.inserted.disconnect(self.reset_choices)
        for key in self._keys:
            self._viewer.bind_key(key, None, overwrite=True)
