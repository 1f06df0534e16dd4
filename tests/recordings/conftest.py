import pytest

from bellyband_daemon.recordings import ReadingOptions, open_recording


@pytest.fixture
def opened(tmp_path):
    """Opens text or bytes as a recording. The file's name gives nothing away."""

    def open_content(content, **options):
        path = tmp_path / "reads.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_recording(path, ReadingOptions(**options))

    return open_content
