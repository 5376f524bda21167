import pytest
import reference_figures


@pytest.mark.parametrize("rows", reference_figures.TABLES, ids=lambda rows: rows.__name__)
def test_figures_agree_and_are_those_of_the_manual(rows):
    assert [row.text() for row in rows() if row.agrees() != row.reproduces] == []
    assert reference_figures.section(rows) in reference_figures.PAGE.read_text(encoding="utf-8"), (
        "run python tests/reference_figures.py"
    )
