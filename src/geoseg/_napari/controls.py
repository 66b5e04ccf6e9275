"""The panel's groups of controls for a study, for finishing an object, and for the view."""

from collections.abc import Callable
from functools import partial

from magicgui import widgets
from napari import layers
from superqt import QCollapsible

from geoseg._napari import contrast, dialogs, geometry, metadata_keys, operations
from geoseg._napari.channels import channels_of
from geoseg._napari.editor import Editor
from geoseg._napari.errors import run_or_notify
from geoseg._napari.operations import Operation
from geoseg._napari.study import Study, StudyScan
from geoseg._napari.study_view import StudyView
from geoseg._napari.tracking import Tracker

PLANE_KEYS = {"axial": "Shift-A", "coronal": "Shift-C", "sagittal": "Shift-S"}

# The margin is the distance by which an object is grown, shrunk or smoothed. It starts at this
# many pixels, converted to the scan's unit.
_DEFAULT_MARGIN = 2
# A spin box needs finite limits, and these are beyond any real margin or intensity.
_MAX_MARGIN = 1e6
_MAX_INTENSITY = 1e12
_MIN_MARGIN = 0.001
# Qt would otherwise make a spin box wide enough for its limits. This is in pixels of the screen.
_SPIN_BOX_WIDTH = 110
_TRACK_TEXT = "Track in time (Shift-T)"
_NO_PRESET = "CT window…"


def side_by_side(*controls: widgets.Widget) -> widgets.Container:
    """Return a row of controls."""
    row = widgets.Container(widgets=controls, layout="horizontal", labels=False)
    row.margins = 0, 0, 0, 0
    return row


def button(text: str, action: Callable[[], object], tooltip: str = "") -> widgets.PushButton:
    """Return a button that shows its action's error as a notification."""
    result = widgets.PushButton(text=text, tooltip=tooltip)
    result.native.clicked.connect(lambda *_: run_or_notify(action))
    return result


def set_within_limits(control: widgets.Widget, value: float) -> None:
    """Set a spin box or a slider to a value, or to the nearest limit of its range."""
    control.value = float(min(max(value, control.min), control.max))


class CollapsibleGroup:
    """Some rows of controls under a title, which are hidden until the title is clicked."""

    def __init__(self, title: str, *rows: widgets.Widget) -> None:
        self._rows = widgets.Container(widgets=rows, labels=False)
        self._rows.margins = 0, 0, 0, 0
        self.native = QCollapsible(title)
        self.native.layout().setContentsMargins(0, 0, 0, 0)
        self.native.setDuration(0)
        self.native.addWidget(self._rows.native)


class StudyControls(widgets.Container):
    """A study's list of scans and its buttons, which are hidden if there is no study."""

    def __init__(self) -> None:
        self.view: StudyView | None = None
        self.scan = widgets.ComboBox(choices=lambda _: self._scan_choices())
        self.done = widgets.CheckBox(text="Done", tooltip="Only scans that are done are exported")
        self.back = button("Back", partial(self.step, forwards=False), "Page Up")
        self.next = button("Next scan", partial(self.step, forwards=True), "Page Down")
        self.export = button("Export…", self._export, "Write a data set for nnU-Net")
        rows = side_by_side(self.scan, self.done), side_by_side(self.back, self.next, self.export)
        super().__init__(widgets=rows, labels=False, visible=False)
        self.margins = 0, 0, 0, 0
        self.scan.changed.connect(lambda scan: self._run(lambda view: view.go_to([scan])))
        self.done.changed.connect(lambda is_done: self._run(lambda view: view.set_done(is_done)))

    def _scan_choices(self) -> list[tuple[str, StudyScan]]:
        if self.view is None:
            return []
        study = self.view.study
        return [
            (f"{_progress_symbol(study, scan)}  {number}/{len(study.scans)}  {scan.name}", scan)
            for number, scan in enumerate(study.scans, 1)
        ]

    def _run(self, action: Callable[[StudyView], object]) -> None:
        """Apply an action to the study, if there is one, and then update the controls."""
        if self.view is not None:
            run_or_notify(partial(action, self.view))
            self.refresh()

    def refresh(self) -> None:
        """Show the study's current state."""
        if self.view is None:
            return
        with self.scan.changed.blocked(), self.done.changed.blocked():
            # Rebuild the list, since a scan's text changes with its progress.
            self.scan.native.clear()
            self.scan.reset_choices()
            self.scan.value = self.view.study.current
            self.done.value = self.view.study.current.is_done
        self.visible = True

    def step(self, forwards: bool) -> None:
        """Go to the next scan, or to the one before."""
        self._run(lambda view: view.step(forwards))

    def save(self) -> None:
        """Save the scan in view."""
        self._run(StudyView.save)

    def _export(self) -> None:
        def save_and_export(view: StudyView) -> None:
            view.save()
            dialogs.export(self.native, view.study)

        self._run(save_and_export)


def _progress_symbol(study: Study, scan: StudyScan) -> str:
    """Return the symbol for a scan that is done, is not begun, or is begun."""
    if scan.is_done:
        return "✓"
    return "–" if study.labels_file(scan) is None else "…"


class FinishingControls(CollapsibleGroup):
    """The finishing operations for the selected object, and tracking."""

    def __init__(self, editor: Editor) -> None:
        self._editor = editor
        self.margin = widgets.FloatSpinBox(
            value=_DEFAULT_MARGIN, min=_MIN_MARGIN, max=_MAX_MARGIN, step=0.5
        )
        self.margin.tooltip = "The margin, and the width of smoothing, in the scan's unit"
        self.low = widgets.FloatSpinBox(min=-_MAX_INTENSITY, max=_MAX_INTENSITY, step=1)
        self.high = widgets.FloatSpinBox(min=-_MAX_INTENSITY, max=_MAX_INTENSITY, step=1)
        for spin_box in self.margin, self.low, self.high:
            spin_box.max_width = _SPIN_BOX_WIDTH
        self.snap = button("Snap to image (S)", self.snap_to_image)
        self.smooth = button("Smooth", lambda: self._apply("smooth", self.margin.value))
        self.fill = button("Fill holes", self._fill_holes, "In each slice, as they are shown")
        self.largest = button("Largest piece", lambda: self._apply("keep_largest"))
        self.grow = button("Grow by", lambda: self._apply("grow", self.margin.value))
        self.shrink = button("Shrink by", lambda: self._apply("shrink", self.margin.value))
        self.keep = button("Keep", self._keep_range, "Keep only the pixels in this range")
        self.track = button(_TRACK_TEXT, self.track_or_cancel)
        self.progress = widgets.ProgressBar(visible=False)
        self.tracker = Tracker(editor, self._show_progress)
        super().__init__(
            "Finish the object",
            side_by_side(self.snap, self.smooth),
            side_by_side(self.fill, self.largest),
            side_by_side(self.grow, self.shrink, self.margin),
            side_by_side(self.keep, self.low, self.high),
            side_by_side(self.track, self.progress),
        )

    def on_image_changed(self) -> None:
        """Stop any tracking, and suit the settings to the editor's new image."""
        self.tracker.cancel()
        image = self._editor.image
        if image is None:
            return
        low, high = image.contrast_limits
        set_within_limits(self.low, low)
        set_within_limits(self.high, high)
        grid = geometry.spatial_grid(image, self._editor.spatial_ndim)
        pixel_width = abs(grid.steps[:, -1]).max()
        set_within_limits(self.margin, _DEFAULT_MARGIN * pixel_width)
        self.margin.native.setSuffix(f" {grid.unit or 'px'}")

    def _apply(self, name: str, *values: float) -> None:
        self._editor.apply_operation(Operation(name, values))

    def snap_to_image(self) -> None:
        """Move the object's whole boundary onto the image's edges."""
        self._apply(operations.SNAP)

    def _fill_holes(self) -> None:
        (slice_axis,) = {0, 1, 2} - set(self._editor.shown_axes().tolist())
        self._apply("fill_holes", slice_axis)

    def _keep_range(self) -> None:
        # This raises an error if there is no object. It comes first, since the image may be None.
        self._editor.require_object()
        image: layers.Image = self._editor.image
        if image.rgb:
            channel = operations.MEAN_OF_CHANNELS
        else:
            channel = channels_of(image, self._editor.viewer).index(image)
        self._apply("keep_range", self.low.value, self.high.value, channel)

    def track_or_cancel(self) -> None:
        """Start tracking, or stop it."""
        if self.tracker.running:
            self.tracker.cancel()
        else:
            self.tracker.start()

    def _show_progress(self) -> None:
        is_running = self.tracker.running is not None
        self.track.text = "Cancel (Shift-T)" if is_running else _TRACK_TEXT
        self.progress.max = max(self.tracker.total, 1)
        self.progress.value = self.tracker.done
        self.progress.visible = is_running


class ViewControls(CollapsibleGroup):
    """The plane in view, the intensity window, and what is drawn over the image."""

    def __init__(self, editor: Editor, preview: widgets.Widget, distance: widgets.Widget) -> None:
        self._editor = editor
        self.planes = {
            plane: button(plane.title(), partial(editor.show_plane, plane), tooltip=key)
            for plane, key in PLANE_KEYS.items()
        }
        self.window = widgets.ComboBox(choices=[_NO_PRESET, *contrast.PRESETS, "Whole range"])
        self.window.changed.connect(self._set_window)
        super().__init__(
            "View",
            side_by_side(*self.planes.values()),
            self.window,
            side_by_side(preview, distance),
        )

    def _set_window(self, name: str) -> None:
        image = self._editor.image
        if image is not None and name != _NO_PRESET:
            image.contrast_limits = contrast.PRESETS.get(name, image.contrast_limits_range)

    def on_image_changed(self) -> None:
        """Apply the chosen preset to the editor's new image, if that is a CT."""
        image = self._editor.image
        scan = None if image is None else image.metadata.get(metadata_keys.SCAN)
        if scan is not None and contrast.looks_like_ct(scan):
            self._set_window(self.window.value)
