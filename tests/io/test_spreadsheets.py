import pytest

from geoseg.io._spreadsheets import as_text


@pytest.mark.parametrize(
    "text",
    [
        "=1+1",
        " @SUM(A1)",
        "-left",
        "+",
        "\t=a",
        "007",
        "1e5",
        "3/4",
        "MARCH1",
        "2-Sep",
        "9 am",
        "true",
    ],
)
def test_what_a_spreadsheet_would_change_gets_an_apostrophe(text):
    assert as_text(text) == f"'{text}"


@pytest.mark.parametrize("text", ["", "liver", "1st rib", "L5", "mm^3", "May", "肝臓 2", "a=b"])
def test_other_text_is_left_alone(text):
    assert as_text(text) == text
