import pytest

from pypsa_lmpu.report import page


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "get_plotlyjs", str)

    def write(r, **options):
        """Return the report without plotly's own source."""
        r.report(tmp_path / "study.html", **options)
        return (tmp_path / "study.html").read_text("utf-8")

    return write
