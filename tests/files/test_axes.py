"""An axis, an index or a class beside the data is skipped or refused, and never read as data."""

import io

import numpy as np
import pandas as pd
import pytest

from sparsecode import InvalidInput
from sparsecode.files.load import read_array

each = pytest.mark.parametrize
AXES = {
    "nanometres": np.linspace(400, 2500, 40),
    "rounded": np.round(np.arange(40) * 1.3 + 700),
    "falling wavenumbers": np.linspace(4000, 650, 40),
    "micrometres": np.linspace(0.9, 2.5, 40),
    "octaves": np.geomspace(20, 20_000, 40),
    "water bands left out": np.delete(np.arange(50) * 10.0 + 1000, range(20, 30)),
    "seconds": np.arange(40) * 0.25,
}


def spectra(rows=6, columns=40, seed=0):
    return np.random.default_rng(seed).uniform(0.02, 0.9, (rows, columns)).round(5)


def read(text, **options):
    return read_array(text.encode(), None, 1 << 30, **options)


def text_of(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def assert_skips_to(values, text, **options):
    array, notes, _ = read(text, **options)
    assert np.array_equal(array, values)
    assert "skipped" in " ".join(notes)


@each("axis", AXES.values(), ids=AXES)
@each("corner", ["", "id", "Class", "Wavelength (nm)"])
@each("index", [range(6), [7, 3, 9, 4, 8, 1], [f"leaf {i}" for i in range(6)]])
def test_an_axis_above_labelled_rows(axis, corner, index):
    frame = pd.DataFrame(spectra(), pd.Index(index, name=corner), axis)
    assert_skips_to(spectra(), frame.to_csv())


@each("axis", AXES.values(), ids=AXES)
@each("name", ["Wavelength [nm]", "wavenumber", "Frequency (Hz)", "time_s", "Wellenlänge / µm"])
def test_a_named_axis_down_the_side(axis, name):
    counts = 5000 * spectra().T  # They lie on both sides of most of the axes.
    assert_skips_to(counts, pd.DataFrame(counts, pd.Index(axis, name=name), [*"abcdef"]).to_csv())


@each("axis", AXES.values(), ids=AXES)
@each("spell", ['"{}"', "{}nm", "{} cm-1", "{} furlongs"])
def test_an_axis_in_quotes_or_with_units(axis, spell):
    cells = [spell.format(value) for value in axis]
    assert_skips_to(spectra(), text_of([cells, *spectra()]))
    assert_skips_to(spectra().T, text_of(zip(cells, *spectra(), strict=True)))


@each("axis", AXES.values(), ids=AXES)
@each("length", [6, 40])
def test_a_bare_axis_is_skipped_or_refused_and_the_options_settle_it(axis, length):
    axis, values = axis[:: 40 // length][:length], spectra(columns=length)
    whole = np.vstack([axis, values])
    for table, data, option in ((whole, values, "header"), (whole.T, values.T, "index_columns")):
        try:
            outcome = read(text_of(table))
        except InvalidInput as error:
            outcome = str(error)
        assert option in outcome if isinstance(outcome, str) else np.array_equal(outcome[0], data)
        assert_skips_to(data, text_of(table), **{option: True if option == "header" else 1})
        assert np.array_equal(read(text_of(table), header=False, index_columns=0).array, table)


def test_a_long_even_axis_far_from_the_data_needs_no_label():
    assert_skips_to(spectra(), text_of([AXES["nanometres"], *spectra()]))
    assert_skips_to(spectra().T, text_of(zip(AXES["nanometres"], *spectra(), strict=True)))


def test_an_axis_on_both_edges_and_below_a_header():
    times = 100 + 5 * np.arange(20)
    rows = [
        [0, *AXES["nanometres"]],
        *([t, *row] for t, row in zip(times, spectra(20), strict=True)),
    ]
    assert_skips_to(spectra(20), text_of(rows), index_columns=1)
    names = ["band", *(f"b{j}" for j in range(40))]
    rows = [names, ["Wavelength", *AXES["rounded"]], *(["soil", *row] for row in spectra())]
    assert_skips_to(spectra(), text_of(rows))


@each("spoilt", ["", "n/a", "#DIV/0!", "about 400.0"])
def test_a_spoilt_wavelength_does_not_cost_its_column(spoilt):
    rows = [["Class", spoilt, *AXES["nanometres"][1:]], *(["soil", *row] for row in spectra())]
    assert_skips_to(spectra(), text_of(rows))


def saved_twice(frame):
    return pd.read_csv(io.StringIO(frame.to_csv()))


TWO_LEVELS = pd.MultiIndex.from_product([[3, 8], [0, 1, 2]])


@each("names", [range(5), [*"abcde"], [400, 450, 500, 550, 600]])
@each(
    "change",
    [
        lambda frame: frame.reset_index(),
        lambda frame: frame.reset_index().reset_index(),
        saved_twice,
        lambda frame: saved_twice(saved_twice(frame)),
        lambda frame: frame.set_index(TWO_LEVELS),
        lambda frame: frame.set_index(TWO_LEVELS).reset_index(),
        lambda frame: frame.assign(label=[*"xyxyxy"]),
        lambda frame: frame.assign(target=[0, 1, 1, 0, 2, 1]),
        lambda frame: frame.assign(name=[*"uvwxyz"]).set_index("name").reset_index(),
        lambda frame: frame.set_index(pd.date_range("2024-01-01", periods=6)),
    ],
)
def test_what_pandas_adds_to_a_matrix(names, change):
    assert_skips_to(spectra(6, 5), change(pd.DataFrame(spectra(6, 5), columns=names)).to_csv())


def test_named_levels_are_skipped_beside_numbered_columns_and_in_doubt_beside_others():
    frame = pd.DataFrame(spectra(6, 5), TWO_LEVELS.set_names(["visit", "trial"]))
    assert_skips_to(spectra(6, 5), frame.to_csv())
    with pytest.raises(InvalidInput, match=r"'visit'.* set index_columns to 1"):
        read(frame.add_prefix("band").to_csv())
    assert_skips_to(spectra(6, 5), frame.add_prefix("band").to_csv(), index_columns=2)


RAMP = np.linspace(0, 1, 12)


@each(
    "table",
    [
        np.vstack([np.sort(spectra(1, 12)), spectra(4, 12, 1)]),
        np.vstack([np.linspace(0.1, 0.8, 12), spectra(4, 12)]),
        np.arange(1.0, 25).reshape(4, 6),
        np.array([[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
        np.array([[0.1, 0.2, 0.3], [0.9, 0.5, 0.7]]),
        np.cos(np.outer(np.arange(16) + 0.5, np.arange(32)) * np.pi / 32),
        np.exp(-np.outer(RAMP, np.arange(1, 9))),
        np.vander(RAMP, 5, increasing=True),
        np.vstack([np.sort(spectra(1, 40)), spectra(3, 40, 1) / 3]),  # Soil beside water.
    ],
)
def test_a_plain_table_is_data_though_an_edge_rises(table):
    for either in (table, table.T):
        array, notes, _ = read(text_of(either))
        assert np.array_equal(array, either)
        assert not notes


def test_random_tables_are_data(long):
    for seed in range(20_000 if long else 1000):
        rng = np.random.default_rng(seed)
        table = rng.choice([rng.random, rng.standard_normal])(rng.integers(3, 12, 2))
        assert np.array_equal(read(text_of(table)).array, table), seed


def test_an_even_row_within_the_range_is_data_with_a_note():
    table = np.vstack([np.linspace(0.1, 0.8, 40), spectra()])
    array, notes, _ = read(text_of(table))
    assert np.array_equal(array, table)
    assert notes == ["read line 1 as data, though it runs as an axis might"]


def test_the_options_are_taken_at_their_word():
    assert read("a,b\n1.5,2\n3,4\n", header=True).array.tolist() == [[1.5, 2], [3, 4]]
    assert read("Title\n1.5,2\n3,4.5\n", header=True).array.tolist() == [[3, 4.5]]
    assert read("0,1,2\n3.5,4.5,5.5\n", header=False).array.shape == (2, 3)
    assert read("id,a\n1,2.5\n2,3\n", index_columns=0).array.tolist() == [[1, 2.5], [2, 3]]
    assert read("1-2,x,1.5\n7,5%,2.5\n", index_columns=2).array.tolist() == [[1.5], [2.5]]
    for text, options, words in [
        ("a,b\n1.5,2\n", {"header": False}, "line 1, column 1 is 'a'"),
        ("a,1.5\nb,2\n", {"index_columns": 0}, "line 1, column 1 is 'a'"),
        ("1.5,2\n", {"header": True}, "no rows below"),
        ("1.5,2\n", {"index_columns": 2}, "no rows of numbers past"),
    ]:
        with pytest.raises(InvalidInput, match=words):
            read(text, **options)


COUNTS = np.round(30_000 * spectra())
CALIBRATED = 340 + 3.8 * np.arange(40) - 0.01 * np.arange(40) ** 2


@each(
    "text",
    [
        text_of([CALIBRATED, *COUNTS]),
        text_of([["2theta", *"abcdef"], *zip(np.arange(40) + 500, *COUNTS, strict=True)]),
        text_of([["dark", "0 min", "5 min", "10 min"], *spectra(5, 4)]),
        text_of([["Wavelength", "Abs"] * 2, *zip(*[CALIBRATED, spectra()[0]] * 2, strict=True)]),
    ],
    ids=["fractions above counts", "a label of its own", "a word beside times", "repeated"],
)
def test_what_may_be_an_axis_within_the_range_is_refused(text):
    with pytest.raises(InvalidInput, match=r"header|index_columns"):
        read(text)


@each("names", ["CO,NO2,NO", "NO,Vds,Id", "Na,K,Ca"])
def test_a_column_of_fractions_is_no_index_whatever_its_name(names):
    assert_skips_to(spectra(5, 3), f"{names}\n{text_of(spectra(5, 3))}")


@each("first", [[0.1, 0.2, 0.5], [0.3, 0.1, 0.2]])
def test_a_row_may_be_called_target(first):
    rows = [first, [0.3, 0.2, 0.1], [0.5, 0.1, 0.3]]
    labelled = ([name, *row] for name, row in zip(["target", "sky", "noise"], rows, strict=True))
    assert_skips_to(rows, text_of(labelled))


@each("corner", ["", "centre", "Wavelength"])
def test_a_few_wavelengths_between_a_header_and_numbered_rows(corner):
    rows = ([101 + 7 * i**2, *row] for i, row in enumerate(spectra(4, 3)))
    assert_skips_to(spectra(4, 3), f"id,b,g,r\n{corner},450,550,650\n{text_of(rows)}")


@each("axis", [[665, 842], [443, 490, 560]])
@each("index", [[1, 2, 3], ["leaf", "soil", "sky"]])
def test_a_short_uneven_axis_below_a_header_is_known_by_its_label(axis, index):
    values = spectra(3, len(axis))
    rows = ([label, *row] for label, row in zip(index, values, strict=True))
    assert_skips_to(values, text_of([["id", *"bgr"[: len(axis)]], ["Wavelength", *axis], *rows]))


def test_a_spectrometers_export_with_rules_and_its_names_in_a_comment():
    rows = text_of(zip(CALIBRATED, *COUNTS[:2], strict=True))
    text = f"++++++++\n>>>>>Begin<<<<<\n# wavelength,a,b\n---,---,---\n{rows}>>>>>End<<<<<\n"
    assert_skips_to(COUNTS[:2].T, text)
