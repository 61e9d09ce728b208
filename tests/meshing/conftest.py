import gmsh
import pytest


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
