"""Showing errors as napari's notifications."""

from collections.abc import Callable

from napari.utils.notifications import show_error


def notify_error(error: BaseException) -> None:
    """Show an error's message, or its type if it has no message, as a MemoryError may not."""
    show_error(f"geoseg: {str(error) or type(error).__name__}")


def run_or_notify(action: Callable[[], object]) -> None:
    """Call a function, and show a notification for any error that the user can put right."""
    try:
        action()
    except (ValueError, OSError, MemoryError) as error:
        notify_error(error)
