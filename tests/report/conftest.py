import pytest

from pypsa_lmpu.report import page


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "get_plotlyjs", str)

    def write(r):
        """Return the report without plotly's own source."""
        r.report(tmp_path / "study.html")
        return (tmp_path / "study.html").read_text("utf-8")

    return write
