import pytest


@pytest.fixture
def file(tmp_path):
    """Writes text or bytes, and returns the path. It has no ending, because readers must go by the content."""

    def write(content, encoding="utf-8"):
        path = tmp_path / "file"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write
