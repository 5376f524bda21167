import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import entroflux as ef
from entroflux.fluxes import read_columns, read_table

EXPECTED = [[0, 0.25, 1], [-0.5, 1250, 0]]


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "débit mesuré.CSV"

    def write(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return path

    return write


def read(path, *args, **options):
    return np.array(read_columns(path, *args, **options)).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "0,-0.5\n0.25,1250\n1,0",
        "s,f\r\n0,-.5\r\n0.25,1.25E+03\r\n1.,0\r\n,\r\n\x1a",
        "s;f\r0;-0,5\r0,25;1250\r1;0\r",
        "sep=;\nSite A, 2024;\nLanes;2\n\ns;f\n-;1/h\n0;−0,5\n\n0,25;1.250\n1;0\nTotal;1249,5\nNote\n",
        's,f\n"0","-0,5"\n"0,25","1\u202f250"\n"1","0"\n',
        's,"f\n(per hour)"\n0%,-0.5\n25%,"1,250.0"\n100%,0\n',
        "# s f\n  0    -0.5 \n# dry\n 0.25\t1.25D3\n  1  0\n",
        "0 -0,5\n0,25 1250\n1 0\n",
        "0, -0.5\n0.25, 1250\n1, 0\n",
        "\ts\tf\t\n\t0\t-0,5\t\n\t0,25\t1250\t\n\t1\t0\t\n",
        "s;a;b;c;f\n0,0;x;y;z;-0,5\n0,25;x;y;z;1250,0\n1,0;x;y;z;0,0\n",
    ],
)
def test_dialects(save, text):
    assert read(save(text)) == EXPECTED


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_names(save, encoding):
    path = save("Débit;n;Densité \n-0,5;7;0\n1\xa0250;8;0,25\n0;9;1\n", encoding)
    assert read(path, ("densité", "Débit")) == read(path, (2, 0)) == EXPECTED
    assert read_table(path, (2, 0))(0.625) == 625


def test_options_settle_what_the_file_leaves_open(save):
    path = save("ρ;q\n0;0\n1;1,250\n", "cp1253")
    assert read(path, ("ρ", "q"), decimal=",", encoding="cp1253") == [[0, 1], [0, 1.25]]
    assert read(path, decimal=".") == [[0, 1], [0, 1250]]


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("", None, "No row holds two numbers"),
        ("PK\x03\x04", None, "workbook"),
        ("s;f\n0;0\n1;1,250\n", None, "'1,250' on line 3 may be 1250 or 1.25"),
        ("s;f\n0;0,5\n1;0.7\n", None, "Line 3 has '0.7'"),
        ("s,f\n0,\n0.5,1\n1,0\n", None, "Line 2 has nothing"),
        ("s,f\n0,0\n0.5,n/a\n1,0\n", None, "Line 3 has 'n/a'"),
        ("s,f\n0,0\n0.5,1\n#REF!,#REF!\n", None, "Line 4 has '#REF!'"),
        ("s,f\n0,0\n0.5,1\n1", None, "Line 4 has nothing"),
        ("s,f\n0,0\n1,1e999\n", None, "Line 3 has '1e999'"),
        ("s,f\n0,0\n1,1\ns,g\n2,0\n3,1\n", None, "Line 4 has 's'"),
        ("s,f\n0,1,0,2\n1,5,0,7\n", (0, 1), "Line 2 has 4 cells"),
        ("0,0\n1,1,250\n2,0\n", None, "Line 2 has 3 cells"),
        ("0 0\n1 1 250\n2 0\n", None, "Line 2 has 3 cells"),
        ('s,f,note\n0,0,\n1,1,"wet\n2,0,\n', None, "near line 3 is not closed"),
        ("s\tf\n1\t0\t0\n2\t1\t1\n", ("s", "f"), "too few names"),
        ("f,s\n0,0\n5,1\n1,2\n", None, "rises and falls"),
        ("s,f,g\n0,0,0\n1,1,1\n", None, "3 were read"),
        ("s,f,f\n0,0,0\n1,1,1\n", ("s", "f"), "all named 'f'"),
        ("s,flux\n0,0\n1,1\n", ("s", "flx"), "Did you mean 'flux'"),
        ("s,f\n0,0\n1,1\n", (0, 2), "no column 2"),
    ],
)
def test_refusals(save, text, columns, message):
    with pytest.raises(ef.InputError, match=message):
        read_table(save(text), columns)


def test_missing_file(tmp_path):
    with pytest.raises(ef.InputError, match=r"gone\.csv"):
        read_table(tmp_path / "gone.csv")


@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=5),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|,"]),
)
def test_numbers_come_back_exactly(save, rows, dialect):
    separator, decimal = dialect
    text = "\n".join(separator.join(repr(v).replace(".", decimal) for v in row) for row in rows)
    assert read(save(text), decimal=decimal) == np.transpose(rows).tolist()


@given(st.text('01.,;\t "#e-\n\r\0', max_size=40))
def test_any_text_is_read_or_refused(save, text):
    try:
        columns = read_columns(save("0.5,1\n" + text))
    except ef.InputError as error:
        assert "Cannot read the table" in str(error)
    else:
        assert np.isfinite(columns).all()
