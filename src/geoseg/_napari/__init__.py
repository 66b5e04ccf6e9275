"""The napari plugin.

A click takes this path:

1. `mouse` gives its position to the `Editor`, which turns it into an `Edit` of one object.
2. The `Session`, which holds every object's history, makes a `Plan` for the edit.
3. A worker thread runs the plan, and calls the model through `segmenting`.
4. Back on the main thread, the session writes the result into the labels, as one step of undo.

These terms are used throughout:

object
    The pixels that have one label at one time point.
time point
    An index along each leading axis that is not spatial. It is `()` if every axis is spatial.
edit
    One entry in an object's history: a prompt (a click, stroke, box or lasso), or a finishing
    operation such as smoothing.
painting
    Any change to the labels that the plugin did not make, as with napari's brush.
level
    One resolution of a multiscale image. Level 0 is the finest, and other images have only that.
lazy image
    An image that is read on demand, and may be too large for memory.
study
    A folder of scans that are labelled in turn, with one list of names.
"""
