import csv
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlmcore
from mlmcore.tables import read_table
from mlmcore_kinetic import Transport, VelocityTable
from tests.samplers import declared, mapped

ABOVE = [
    "",
    "Measured beam velocities\n",
    "Probability table\n\n",
    "# weights of run 7\n",
    "Smith, Jones, Lee\n",
]


@given(
    rows=st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 3), min_size=1, max_size=4),
    names=st.permutations(["vx", "vy", "weight"]),
    title=st.sampled_from(ABOVE),
    mark=st.sampled_from(["", "# ", "#"]),
    style=st.sampled_from([",.", ";.", ";,", "\t.", " ."]),
)
def test_a_header_names_the_columns_however_the_table_is_saved(
    rows, names, title, mark, style, tmp_path_factory
):
    columns = dict(zip(["vx", "vy", "weight"], np.array(rows).T, strict=True))
    columns["weight"] = 1 + np.abs(columns["weight"])
    body = (
        style[0].join(repr(float(columns[n][i])).replace(".", style[1]) for n in names)
        for i in range(len(rows))
    )
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_text(f"{title}{mark}{style[0].join(names)}\n" + "\n".join(body))
    expected = VelocityTable(np.column_stack([columns["vx"], columns["vy"]]), columns["weight"])
    assert VelocityTable.read(path) == expected


ON_A_LINE = [
    "Probability table\n-1 2\n2 1",
    "# probability, measured\n-1,2\n2,1",
    "# weight v\n2,-1\n1,2",
    "weight,v\n# fitted, rounded\n2,-1\n1,2",
    "weight v (m/s)\n------ ------\n2 -1\n1 2",
    '"v" "weight"\n"1" -1 2\n"2" 2 1',
    "name,v,weight\nfar\tleft,-1,2\n<b>,2,1\nTotal,1,3",
    'v,weight\n"-1,0","2,0"\n2,1',
    "v\tweight\n-1,0\t2\n2\t1,0",
]
IN_A_PLANE = [
    *(
        f"{header}\n3 1 2\n-3 -1 2"
        for header in (
            "vy vx weight comment",
            "vy m/s  vx m/s  weight",
            "# 1:vy 2:vx 3:weight",
            "% vy vx p",
        )
    ),
    "vy_ms,vx_ms,weight\n3,1,2\n-3,-1,2",
    "w,vx,vy\n2,1,3\n2,-1,-3",
    "Unnamed: 0,vx,vy,weight\n0,1,3,2\n7,-1,-3,2",
    "Case 3 at 300 K\n1,3,2\n-1,-3,2",
    "2024 run\nTemperature,300,K\nvy,vx,weight\n3,1,2\n-3,-1,2",
]


@pytest.mark.parametrize(
    ("text", "expected"),
    [(text, VelocityTable([-1, 2], [2, 1])) for text in ON_A_LINE]
    + [(text, VelocityTable([(1, 3), (-1, -3)], [2, 2])) for text in IN_A_PLANE],
)
def test_headers_are_told_from_titles_and_name_the_axes(text, expected, tmp_path):
    (tmp_path / "v.csv").write_text(text)
    assert VelocityTable.read(tmp_path / "v.csv") == expected


@pytest.mark.parametrize(
    "text", ['"1,500",2\n1,2', "1,500\t2\n1\t2", "1.500;2,5\n1,5;2", "1.500,5;2"]
)
def test_a_comma_that_may_group_thousands_is_not_guessed_at(text, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(mlmcore.InputError, match="Line"):
        read_table(tmp_path / "t.csv").numbers(0, "a value")


def test_a_table_of_unknown_columns(tmp_path):
    (tmp_path / "t.csv").write_text(
        "Pilot of the Darcy flow\nid;level;fine\n-;-;m/s\n1;0;1,5\n2;1;2,25"
    )
    table = read_table(tmp_path / "t.csv")
    assert table.header == ("id", "level", "fine")
    assert [table.is_label(column) for column in range(3)] == [True, False, False]
    assert table.numbers(2, "fine").tolist() == [1.5, 2.25]


@pytest.mark.parametrize(
    ("text", "read", "said"),
    [
        ("-1,1\n" * 3000 + "1," * 3000, VelocityTable.read, "Line 3001"),
        ("v," * 3000 + "\n-1,1" * 3000, VelocityTable.read, "more or fewer"),
        ("domain" + ".a" * 5000 + " = 1", lambda path: Transport(problem=path), "many dots"),
        ("[a" + ' . "#"' * 5000 + "]", lambda path: Transport(problem=path), "many dots"),
    ],
    ids=["line", "header", "key", "quoted key"],
)
def test_a_small_file_is_refused_in_little_memory(text, read, said, tmp_path):
    (tmp_path / "f.txt").write_text(text)
    tracemalloc.start()
    try:
        with pytest.raises(mlmcore.InputError, match=re.escape(said)):
            read(tmp_path / "f.txt")
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("label", ["=1", "\t=1", "\r=1", " \n@A1", "＋1"])
def test_a_label_is_never_a_formula_in_csv(label, tmp_path):
    sampler = declared(mapped(lambda x: x[:, None]), axes={label: [label]})
    mlmcore.estimate(sampler, samples=4, seed=1).save(tmp_path / "r.csv")
    with (tmp_path / "r.csv").open(newline="", encoding="utf-8") as file:
        assert [row[0] for row in csv.reader(file)] == [f"'{label}"] * 2
