import gmsh
import pytest
from checks.rows import unrevolved


@pytest.fixture(autouse=True)
def round_bodies_in_3d():
    with unrevolved():
        yield


@pytest.fixture
def geo(tmp_path):
    def write(text):
        (path := tmp_path / "model.geo").write_text(text)
        return path

    return write


@pytest.fixture
def session():
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield
    gmsh.finalize()
