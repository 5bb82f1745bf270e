import random

import numpy as np
import pytest

from sparsecode.errors import InvalidInput, TooLarge
from sparsecode.files.load import read_array
from sparsecode.files.table.cells import Numbers

VALUES = [[1.5, -2, 0.25], [4, 5.125, -6e-7]]


def read(text, encoding="utf-8"):
    return read_array(text.encode(encoding), None, 1 << 30)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("1.5,-2,0.25\n4,5.125,-6e-7", None),
        ("1,5;-2;0,25\r\n4;5,125;-6E-07\r\n", None),
        ("  1.5   -2\t.25\r  4. 5.125 -6D-7\r", None),
        ("1,5 -2 0,25\n4 5,125 -6e-7\n", None),
        ('"1,5","\u22122","0,25"\n"4","5,125","-6e-7"\n', None),
        ("sep=;\n1.5;-2;0.25\n4;5.125;-6e-7\n", None),
        ("# made today\n1.5,-2,0.25\n% and\n4,5.125,-6e-7\n", "2 comment lines, from line 1"),
        ("1.5,-2,0.25\n,,\n4,5.125,-6e-7\n", "empty row on line 2"),
        ("Run 3, 2024\n1.5,-2,0.25\n4,5.125,-6e-7\n", "title on line 1"),
        ("Results,,\ne1,e2,e3\n1.5,-2,0.25\n4,5.125,-6e-7\n", "header on line 2"),
        (',"a\nb",c,d\n0,1.5,-2,0.25\n1,4,5.125,-6e-7\n', "row labels"),
        (",0,1,2\n0,1.5,-2.0,0.25\n1,4.0,5.125,-6e-07\n", "row labels"),
        (",0,1,2\n17,1.5,-2.0,0.25\n3,4.0,5.125,-6e-07\n", "row labels"),
        ("0,1,2\n1.5,-2.0,0.25\n4.0,5.125,-6e-07\n", "header on line 1"),
        ("#,a,b,c\n1,1.5,-2,0.25\n2,4,5.125,-6e-7\n", "row labels"),
        ('"V1" "V2" "V3"\n"1" 1.5 -2 0.25\n"2" 4 5.125 -6e-07\n', "row labels"),
        ("atom 1\t1.5\t-2\t0.25\natom 2\t4\t5.125\t-6e-7\n", "row labels"),
        ("2024-01-31,1.5,-2,0.25\n2024-02-01,4,5.125,-6e-7\n", "row labels"),
        ("1.5,-2,0.25,\n4,5.125,-6e-7,\n", "empty columns"),
    ],
)
def test_text_as_people_save_it(text, note):
    array, notes, _ = read(text)
    assert array.tolist() == VALUES
    assert note in "; ".join(notes) if note else not notes


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2,3\n4,,6\n7,8,9\n", "line 2, column 2 is empty"),
        (",2.5,3\n4,5,6\n7,8,9\n", "line 1, column 1 is empty"),
        ("a,b,c\n1,2,\n4,5,\n", "line 2, column 3 is empty"),
        ('x\n1.5\n""\n2.5\n', "line 3, column 1 is empty"),
        ("1,2,3\n\n4,5\n7,8,9\n", "line 3 has 2 cells"),
        ("1,2\n4,5,6\n7,8,9\n", "line 1 has 2 cells"),
        ("a,1\nb,4,5\nc,7,8\n", "line 1 has 2 cells"),
        ("1,2,x\n4,5,6\n7,8,9\n", "line 1, column 3 is 'x'"),
        ("l,2,3\n4,5,6\n7,8,9\n", "line 1, column 1 is 'l'"),
        ("NA,NA\n4,5\n", "line 1, column 1 is 'NA'"),
        ("#N/A,2,3\n4,5,6\n", "line 1, column 1 is '#N/A'"),
        ("5%,2,3\n6%,5,6\n", "line 1, column 1 is '5%'"),
        ("1,2\n1_0,3\n4,5\n", "line 2, column 1"),
        ("1,2\n3,4\nend,here\n", "line 3, column 1"),
        ("a,1.5,2\nb,3,4\nTotal,4.5,6\n", "line 3 looks like a total"),
        ("a,1.5,2\n#b,3,4\n", "line 2 is ambiguous"),
        ("1,234\t5\n6\t7,000\n", "line 1 has '1,234', which is ambiguous"),
        ("1.234;5\n6;7\n", "line 1 has '1.234', which is ambiguous"),
        ("1,5;2\n3.5;4\n", "one decimal mark"),
        ("1;2\n1.234,5;4\n", "thousands separators"),
        ("1,5\n2,05\n", "line 2 is ambiguous"),
        ("x\n1,5\n2,25\n", "line 2 is ambiguous"),
        ("0,1,2\n7,3,5\n", "line 1 is ambiguous"),
        ("0,0.5,1.5\n1,2.5,3.5\n2,4.5,5.5\n", "column 1 is ambiguous"),
        ('"a,b\n1,2\n', "line 1 opens a quote"),
        ("a,b\n", "no rows"),
        ("", "no rows"),
        ("1,2\n3,\0\0", "damaged"),
        ("0.5,soil,1.5,2\n0.7,leaf,3,4\n", "text or an empty cell between column 1"),
        ("1.5,2,3kg\n4,5,6kg\n", "column 3 is '3kg'"),
        ("kind,a,b,c\n,1.5,2,4\nleaf,3,4,1\nsand,3,1,1\n", "line 2, column 1"),
        (",label\n0,soil\n1,leaf\n", "only numbers are the index"),
        ("0.12 -0.24i\n0.5 +1i\n", "two parts of a complex number"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(text, words):
    with pytest.raises(InvalidInput, match=words):
        read(text)


@pytest.mark.parametrize("text", ["0,0.5\n1,2.5\n", "0 7\n1 3\n2 9\n"])
def test_a_column_that_might_be_an_index_is_kept_and_noted(text):
    array, notes, _ = read(text)
    assert array.shape[1] == 2
    assert "read column 1 as data" in notes[-1]


@pytest.mark.parametrize(
    "text",
    [
        "1.5-2i,0.25i\n4,-1e-3+5i\n",
        "(1.5-2j) (0+0.25j)\n(4+0j) (-0.001+5j)\n",
        "(1.5+-2j),0.25j\n4,(-1e-03+5j)\n",
        "1,5-2i;0,25i\n4;-0,001+5i\n",
        "   1.5000 - 2.0000i   0.0000 + 0.2500i\n   4.0000 + 0.0000i  -0.0010 + 5.0000i\n",
    ],
)
def test_complex_numbers(text):
    assert read(text).array.tolist() == [[1.5 - 2j, 0.25j], [4, -0.001 + 5j]]


def test_real_rows_may_come_before_and_after_complex_ones():
    assert read("1.5,0\n0,2j\n3,0\n").array.tolist() == [[1.5, 0], [0, 2j], [3, 0]]


@pytest.mark.parametrize("text", [b"1 2\n" * 200, b"1.5," * 999 + b"1"], ids=["long", "wide"])
def test_too_many_values_are_refused_before_any_is_read(text, monkeypatch):
    monkeypatch.delattr(Numbers, "add")
    with pytest.raises(TooLarge, match="250 values"):
        read_array(text, None, 1000)


def test_comments_and_empty_rows_do_not_count_towards_the_limit():
    assert read_array(b"1.5 2\n\n# 1 2\n" * 125, None, 1000).array.shape == (125, 2)


def dialect(rng):
    """Random values, as rows of cells, with what joins them and where the values start."""
    rows, columns = rng.choice([1, 2, 3, 7, 250]), rng.choice([1, 3, 4, 9])
    delimiter = rng.choice([",", ", ", ";", "; ", "\t", " ", "   ", "|"])
    spell = rng.choice([repr, "{:.18e}".format, "{:+.6f}".format, "{:.2E}".format])
    cells = [
        [spell(rng.gauss(0, 10 ** rng.randint(-3, 4))) for _ in range(columns)] for _ in range(rows)
    ]
    values = [[float(cell) for cell in row] for row in cells]
    if "," not in delimiter and columns > 1 and rng.random() < 0.4:
        cells = [[cell.replace(".", ",") for cell in row] for row in cells]
    header = rng.choice([None, [f"größe{j}" for j in range(columns)]])
    labels = rng.choice([None, None, "names", "pandas"])
    if labels == "names":
        cells = [[f"é{i}", *row] for i, row in enumerate(cells)]
        header = header and ["name", *header]
    elif labels == "pandas":
        cells = [[str(i), *row] for i, row in enumerate(cells)]
        header = ["", *map(str, range(columns))]
    if rng.random() < 0.2:
        cells = [[f'"{cell}"' for cell in row] for row in cells]
    return values, [header] if header else [], cells, delimiter


def saved(rng, rows, delimiter):
    lines = [delimiter.join(row) for row in rows]
    if rng.random() < 0.3:
        lines.insert(0, rng.choice(["Über die Atome", "Trial 12, left side", "Data; raw"]))
    for _ in range(rng.choice([0, 0, 3])):
        lines.insert(rng.randint(0, len(lines)), rng.choice(["", "  ", "# 1, 2", "% it's \"so"]))
    end = rng.choice(["\n", "\r\n", "\r"])
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    return (end.join(lines) + rng.choice(["", end])).encode(encoding)


def test_every_dialect_reads_back(long):
    doubts = 0
    for seed in range(30_000 if long else 800):
        rng = random.Random(seed)
        values, header, cells, delimiter = dialect(rng)
        data = saved(rng, header + cells, delimiter)
        try:
            outcome = read_array(data, None, 1 << 30).array.tolist()
        except InvalidInput as error:
            outcome = str(error)
        # Values of such mixed sizes can look like an axis by chance.
        doubts += (doubt := "may be data, or an axis" in outcome)
        assert doubt or outcome == values, seed
    assert doubts <= seed // 500


def test_a_spoilt_cell_is_never_read_past(long):
    for seed in range(30_000 if long else 800):
        rng = random.Random(seed)
        values, header, cells, delimiter = dialect(rng)
        if len(values) < 3 or len(values[0]) < 3:
            continue
        row = rng.choice([cells[0], cells[-1], rng.choice(cells)])
        at = -rng.randint(1, len(values[0]))
        row[at] = rng.choice(["", "x", "N/A", "1.2.3", "--", "1.5kg", "#DIV/0!"])
        with pytest.raises(InvalidInput, match=r"line \d+"):
            print(seed, read_array(saved(rng, header + cells, delimiter), None, 1 << 30).notes)


@pytest.mark.parametrize(
    ("header", "cell"), [("a,b,c,d\n", "x"), ("a,b,c,d\n", "#DIV/0!"), ("", "#DIV/0!"), ("", "N/A")]
)
@pytest.mark.parametrize("row", ["3000.5,6100.5,9000.5,{}", "{},3000.5,6100.5,9000.5"])
def test_a_spoilt_first_row_is_no_header_for_having_nearly_even_steps(header, row, cell):
    with pytest.raises(InvalidInput, match=f"line {1 + bool(header)} is ambiguous"):
        read(f"{header}{row.format(cell)}\n0.5,0.1,0.7,0.2\n0.3,0.9,0.4,0.8\n")


@pytest.mark.parametrize(
    "text", ["a,b,c,d,e\n10,20,30,40,#DIV/0!\n.5,.1,.7,.2,.3\n", "a,b,c\n0,1,N/A\n5,1,7\n3,9,4\n"]
)
def test_a_failed_value_keeps_a_short_even_row_from_being_skipped(text):
    with pytest.raises(InvalidInput, match="line 2 is ambiguous"):
        read(text)


def test_noise_is_read_or_refused(long):
    pieces = [*'0123,,;;\t\n\n\n\r  ."#-eax|', "1.5", "sep=;", "nan", "\xa0"]
    for seed in range(300_000 if long else 8000):
        rng = random.Random(seed)
        try:
            array, *_ = read("".join(rng.choices(pieces, k=rng.randint(1, 20))))
        except InvalidInput:
            continue
        assert (array.ndim, array.dtype, array.size > 0) == (2, np.float64, True), seed
