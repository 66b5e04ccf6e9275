"""The panel's groups of controls for a study, for finishing an object, and for the view."""

from collections.abc import Callable
from functools import partial

from magicgui import widgets
from superqt import QCollapsible

from geoseg._napari import contrast, dialogs, geometry, operations
from geoseg._napari.editor import Editor
from geoseg._napari.operations import Operation
from geoseg._napari.study import Scan
from geoseg._napari.study_view import StudyView
from geoseg._napari.tracking import Tracker

PLANE_KEYS = {"axial": "Shift-A", "coronal": "Shift-C", "sagittal": "Shift-S"}


def side_by_side(*controls: widgets.Widget) -> widgets.Container:
    """Return a row of controls."""
    row = widgets.Container(widgets=controls, layout="horizontal", labels=False)
    row.margins = 0, 0, 0, 0
    return row


def button(text: str, action: Callable[[], object], tooltip: str = "") -> widgets.PushButton:
    """Return a button that shows its action's error as a notification."""
    result = widgets.PushButton(text=text, tooltip=tooltip)
    result.native.clicked.connect(lambda *_: dialogs.attempt(action))
    return result


class Group:
    """Some rows of controls under a title, which are hidden until the title is clicked."""

    def __init__(self, title: str, *rows: widgets.Widget) -> None:
        self._rows = widgets.Container(widgets=rows, labels=False)
        self._rows.margins = 0, 0, 0, 0
        self.native = QCollapsible(title)
        self.native.layout().setContentsMargins(0, 0, 0, 0)
        self.native.setDuration(0)
        self.native.addWidget(self._rows.native)


class StudyControls(widgets.Container):
    """The list of a study's scans, and the steps through it. It is hidden if there is no study."""

    def __init__(self) -> None:
        self.view: StudyView | None = None
        self.scan = widgets.ComboBox(choices=lambda _: self._choices())
        self.done = widgets.CheckBox(text="Done", tooltip="Only scans that are done are exported")
        self.back = button("Back", partial(self.step, False), "Page Up")
        self.next = button("Next scan", partial(self.step, True), "Page Down")
        self.export = button("Export…", self._export, "Write a data set for nnU-Net")
        rows = side_by_side(self.scan, self.done), side_by_side(self.back, self.next, self.export)
        super().__init__(widgets=rows, labels=False, visible=False)
        self.margins = 0, 0, 0, 0
        self.scan.changed.connect(lambda scan: self._do(lambda view: view.go_to([scan])))
        self.done.changed.connect(lambda value: self._do(lambda view: view.set_done(value)))

    def _choices(self) -> list[tuple[str, Scan]]:
        if self.view is None:
            return []
        study, choices = self.view.study, []
        for number, scan in enumerate(study.scans, 1):
            state = "✓" if scan.is_done else "…" if study.labels_file(scan) else "–"
            choices.append((f"{state}  {number}/{len(study.scans)}  {scan.name}", scan))
        return choices

    def _do(self, action: Callable[[StudyView], object]) -> None:
        if self.view is not None:
            dialogs.attempt(partial(action, self.view))
            self.refresh()

    def refresh(self) -> None:
        """Show the study's present state."""
        if self.view is not None:
            with self.scan.changed.blocked(), self.done.changed.blocked():
                self.scan.native.clear()
                self.scan.reset_choices()
                self.scan.value = self.view.study.current
                self.done.value = self.view.study.current.is_done
            self.visible = True

    def step(self, forwards: bool) -> None:
        """Go to the next scan, or to the one before."""
        self._do(lambda view: view.step(forwards))

    def save(self) -> None:
        """Save the scan in view."""
        self._do(StudyView.save)

    def _export(self) -> None:
        def export(view: StudyView) -> None:
            view.save()
            dialogs.export(self.native, view.study)

        self._do(export)


class FinishingControls(Group):
    """The tools that change the selected object, and tracking."""

    def __init__(self, editor: Editor) -> None:
        self._editor = editor
        self.margin = widgets.FloatSpinBox(value=2, min=0.001, max=1e6, step=0.5)
        self.margin.tooltip = "The margin, and the width of smoothing, in the scan's unit"
        self.low, self.high = (widgets.FloatSpinBox(min=-1e12, max=1e12, step=1) for _ in range(2))
        self.snap = button("Snap to image (S)", self.snap_to_image)
        self.smooth = button("Smooth", lambda: self._apply("smooth", self.margin.value))
        self.fill = button("Fill holes", self._fill_holes, "In each slice, as they are shown")
        self.largest = button("Largest piece", lambda: self._apply("keep_largest"))
        self.grow = button("Grow by", lambda: self._apply("grow", self.margin.value))
        self.shrink = button("Shrink by", lambda: self._apply("shrink", self.margin.value))
        self.keep = button("Keep", self._keep_range, "Keep only the pixels in this range")
        self.track = button("Track in time (Shift-T)", self.track_or_cancel)
        self.progress = widgets.ProgressBar(visible=False)
        self.tracker = Tracker(editor, self._show_progress)
        for box in self.margin, self.low, self.high:
            box.max_width = 110
        super().__init__(
            "Finish the object",
            side_by_side(self.snap, self.smooth),
            side_by_side(self.fill, self.largest),
            side_by_side(self.grow, self.shrink, self.margin),
            side_by_side(self.keep, self.low, self.high),
            side_by_side(self.track, self.progress),
        )

    def follow_image(self) -> None:
        """Stop any tracking, and suit the settings to the editor's new image."""
        self.tracker.cancel()
        if (image := self._editor.image) is not None:
            self.low.value, self.high.value = (
                min(max(x, -1e12), 1e12) for x in image.contrast_limits
            )
            steps, _, unit = geometry.space_of(image, self._editor.axes)
            self.margin.value = min(max(2 * abs(steps[:, -1]).max(), 0.001), 1e6)
            self.margin.native.setSuffix(f" {unit or 'px'}")

    def _apply(self, name: str, *values: float) -> None:
        self._editor.operate(Operation(name, values))

    def snap_to_image(self) -> None:
        """Move the object's whole boundary onto the image's edges."""
        self._apply(operations.SNAP)

    def _fill_holes(self) -> None:
        self._apply("fill_holes", min({0, 1, 2} - set(self._editor.shown_axes().tolist())))

    def _keep_range(self) -> None:
        editor = self._editor
        editor.present_object()
        channel = -1 if editor.image.rgb else editor.channels().index(editor.image)  # type: ignore[union-attr]
        self._apply("keep_range", self.low.value, self.high.value, channel)

    def track_or_cancel(self) -> None:
        """Start tracking, or stop it."""
        if self.tracker.running:
            self.tracker.cancel()
        else:
            self.tracker.start()

    def _show_progress(self) -> None:
        is_running = self.tracker.running is not None
        self.track.text = "Cancel (Shift-T)" if is_running else "Track in time (Shift-T)"
        self.progress.max, self.progress.value = max(self.tracker.total, 1), self.tracker.done
        self.progress.visible = is_running


class ViewControls(Group):
    """The plane in view, the window of intensity, and what is drawn over the image."""

    def __init__(self, editor: Editor, preview: widgets.Widget, distance: widgets.Widget) -> None:
        self._editor = editor
        self.planes = {
            plane: button(plane.title(), partial(editor.show_plane, plane), key)
            for plane, key in PLANE_KEYS.items()
        }
        self.window = widgets.ComboBox(choices=["CT window…", *contrast.PRESETS, "Whole range"])
        self.window.changed.connect(self._set_window)
        super().__init__(
            "View",
            side_by_side(*self.planes.values()),
            self.window,
            side_by_side(preview, distance),
        )

    def _set_window(self, name: str) -> None:
        if (image := self._editor.image) is not None and name != self.window.choices[0]:
            image.contrast_limits = contrast.PRESETS.get(name, image.contrast_limits_range)

    def follow_image(self) -> None:
        """Keep the chosen preset for the editor's new image, if that is a CT too."""
        scan = self._editor.image and self._editor.image.metadata.get("geoseg")
        if scan and contrast.looks_like_ct(scan):
            self._set_window(self.window.value)
