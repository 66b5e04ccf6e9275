import pytest
from qtpy.QtWidgets import QFileDialog
from user import User


@pytest.fixture(autouse=True)
def state_folder(tmp_path_factory, monkeypatch):
    """Keep each test's unsaved labels apart from the user's, and from those of other tests."""
    folder = tmp_path_factory.mktemp("state")
    monkeypatch.setenv("XDG_STATE_HOME", str(folder))
    return folder


@pytest.fixture
def start(request):
    """Return a function that runs `geoseg view` with some arguments, and returns its user."""
    users = []

    def start_viewer(*words):
        users.append(User(request.node.name, *words))
        return users[-1]

    yield start_viewer
    for user in users:
        user.close()


@pytest.fixture
def save_as(monkeypatch):
    """Give the answer of the next file dialogs, and return the formats that they offered."""
    offered = []

    def answer(*names):
        names = iter(names)

        def dialog(parent, title, proposed, filters):
            offered.append(filters)
            return str(next(names)), ""

        monkeypatch.setattr(QFileDialog, "getSaveFileName", dialog)
        return offered

    return answer
