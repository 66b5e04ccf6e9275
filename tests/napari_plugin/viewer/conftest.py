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
    users = []
    yield lambda *words: users.append(User(request.node.name, *words)) or users[-1]
    for user in users:
        user.close()


@pytest.fixture
def save_as(monkeypatch):
    """Give the answer of the next file dialogs, and return the formats that they offered."""
    offered = []

    def answer(*names):
        names = iter(names)
        monkeypatch.setattr(
            QFileDialog,
            "getSaveFileName",
            lambda *a: offered.append(a[3]) or (str(next(names)), ""),
        )
        return offered

    return answer
