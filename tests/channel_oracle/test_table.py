import csv
import io
import itertools
import math

import pytest

from channel_oracle.inputs.columns import MAX_PROBLEMS
from channel_oracle.inputs.table import Column, Problems, plain_text, read_table, spreadsheet_text
from common.errors import InputError
from common.system.text import Source

COLUMNS = (
    Column("x_m", float, -1e7, 1e7),
    Column("count", int, 0, 1e6),
    Column("name", str, required=False),
    Column("cluster", int, 0, 6, required=False),
)


def read(text):
    problems = Problems("t.csv")
    table = read_table(Source("t.csv", text.encode()), COLUMNS, problems)
    problems.raise_any()
    return table


def refusals(text):
    with pytest.raises(InputError) as caught:
        read(text)
    return caught.value.problems


SAME = {
    "clean": "name,x_m,count\nA b,1200.5,6\nC,-3,0\n",
    "semicolons": "name;x_m;count\nA b;1200,5;6\nC;-3;0",
    "tabs": "name\tx_m\tcount\nA b\t1200,5\t6\nC\t-3\t0\n",
    "quoted decimal comma": '"name","x_m","count"\n"A b","1200,5","6"\n"C","-3","0"\n',
    "header spelling": " NAME , X (m) ,Count\n A b , 1200.5 , 6 \nC,-3,0\n",
    "title": 'Survey; "count, by name\n\nname,x_m,count\nA b,1200.5,6\nC,-3,0\n',
    "sep line": "sep=;\nname;x_m;count\nA b;1200.5;6\nC;-3;0\n",
    "empty rows": ",,\nname,x_m,count\n\nA b,1200.5,6\n,,\n \nC,-3,0\n,,,,\n",
    "extra columns": ',count,customer,x_m,name,\n0,6,"two\nlines",1200.5,A b,\n1,0,nan,-3,C,,\n',
    "whole numbers as decimals": "name,x_m,count\nA b,1.2005E+03,6.0\nC,−3.,0.000\n",
    "grouped": "name;x_m;count\nA b;1.200,5;6\nC;-3;0\n",
    "grouped by spaces": "name;x_m;count\nA\u00a0b;1\u202f200,5;6\nC;-3;０\n",
    "comments": "# name,x_m,count\nA b,1200.5,6\n# moved, in May\nC,-3,0\n",
    "pasted from Markdown": "```csv\nname,x_m,count\nA b,1200.5,6\nC,-3,0\n```\n",
    "full-width heading": "ｎａｍｅ,x_m,count\nA b,1200.5,6\nC,-3,0\n",
    "joined files": "name,x_m,count\nA b,1200.5,6\nname,x_m,count\nC,-3,0\n",
    "short rows": "name,x_m,count,cluster\nA b,1200.5,6\nC,-3,0\n",
}


@pytest.mark.parametrize("form", SAME)
def test_saved_forms_give_the_same_table(form):
    table = read(SAME[form])
    assert table.texts == {"name": ["A b", "C"]}
    assert table.numbers["x_m"].tolist() == [1200.5, -3]
    assert table.numbers["count"].tolist() == [6, 0]
    assert all(map(math.isnan, table.numbers["cluster"]))


@pytest.mark.parametrize(
    ("text", "x_m"),
    [
        ("x_m,count\n1.234,1", 1.234),
        ("x_m;count\n1.234;1\n0.5;1", 1.234),
        ("x_m;count\n1,234;1\n0,125;1", 1.234),
        ("x_m;count\n-1,234;1,0", -1.234),
        ("x_m;count\n1.234;1\n2.500,5;1", 1234),
        ('x_m,count\n"1,234",1\n"1,234,567",1', 1234),
        ("x_m;count\n1.234;1.500", 1234),
    ],
)
def test_other_numbers_settle_a_doubtful_mark(text, x_m):
    assert read(text).numbers["x_m"][0] == x_m


@pytest.mark.parametrize(
    "text",
    [
        "x_m;count\n1,234;1",
        "x_m;count\n1.234;1",
        "x_m\tcount\n1,234\t1",
        'x_m,count\n"1,234",1',
        "x_m;count\n1.234;1\n0,5;1",
        "x_m;count\n1,234;1\n0,5;1\n0.5;1",
    ],
)
def test_an_unsettled_mark_is_refused_with_both_ways_out(text):
    (problem,) = refusals(text)
    assert problem.startswith("t.csv, line 2: x_m is 1")
    assert "2340 for the decimal or 1234 for the thousands" in problem


@pytest.mark.parametrize(
    "cell", ["nan", "inf", "-Infinity", "1e999", "9" * 400, "1_000", "10²", "12 m", "#N/A", "", "1.2.3", "2e7"]
)
def test_what_is_not_a_usable_number(cell):
    (problem,) = refusals(f"x_m,count\n1,1\n{cell},1\n")
    assert problem.startswith("t.csv, line 3: x_m is ")


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "t.csv: the file is empty"),
        ("1,2\n3,4\n", "t.csv: there is no header row naming the columns x_m, count"),
        ("Survey\nsite;east\nM;1\n", "t.csv, line 2: the header has 'site' and 'east'; wanted the columns x_m, count"),
        ("x_m,count\n,\n", "t.csv, line 1: there are no usable rows"),
        ("x_m\n1\n", "t.csv, line 1: the column count is missing"),
        ("x,count\n1,2\n", "t.csv, line 1: the column 'x' is unknown; did you mean x_m?"),
        ("x_m,count,clustre\n1,2,3\n", "t.csv, line 1: the column 'clustre' is unknown; did you mean cluster?"),
        ("x_m,count,X_M\n1,2,3\n", "t.csv, line 1: the column x_m appears 2 times"),
        ("x_m,count\n1,2\n1,5,2\n", "t.csv, line 3: the row has 3 cells but the header has 2; write decimals"),
        ("x_m,count\n1,1.500\n", "t.csv, line 2: count is 1.5; it must be a whole number"),
        ('x_m,count,name\n1,2,a\n1,2,"b\n3,4,c\n', "t.csv, line 3: a quotation mark is not closed"),
    ],
)
def test_each_cause_is_named(text, problem):
    (found,) = refusals(text)
    assert found.startswith(problem)


def test_problems_come_together_by_the_line_an_editor_shows():
    problems = refusals('Title\n\nx_m,count,nmae\n1,-1,"a\nb"\n\nx,1,c\n1,2,3,4\n')
    assert [problem.split(":")[0] for problem in problems] == [f"t.csv, line {n}" for n in (3, 4, 7, 8)]


def test_many_problems_are_capped_and_counted():
    problems = refusals("x_m,count\n" + "x,-1\n" * 40_000)
    assert len(problems) == MAX_PROBLEMS + 1
    assert problems[-2].startswith(f"t.csv, line {1 + MAX_PROBLEMS // 2}: ")
    assert problems[-1] == f"t.csv: and {80_000 - MAX_PROBLEMS} more"


def test_a_name_may_start_like_a_comment():
    assert read("name,x_m,count\n# 7,1,2\n").texts["name"] == ["# 7"]


@pytest.mark.parametrize("text", ["=2+2", "+x", "-x", "@x", "\tx", "\rx", " =1"])
def test_formulas_stay_text(text):
    assert spreadsheet_text(text) == f"'{text}"


@pytest.mark.parametrize("text", ["", "Mill", "a=b", "'t Hoekje"])
def test_ordinary_text_is_left_alone(text):
    assert spreadsheet_text(text) == plain_text(text) == text


@pytest.mark.parametrize("text", ["a;=1+1", "a;=1+1;b", 'a;"=1+1";', "a\t@b; +c", "a\n=1"])
@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula_whichever_separator_a_spreadsheet_expects(text, separator):
    saved = io.StringIO()
    csv.writer(saved).writerow([0, spreadsheet_text(text), 1])
    cells = [cell for row in csv.reader(saved.getvalue().splitlines(), delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))]
    assert plain_text(spreadsheet_text(text)) == text


def test_plain_text_is_the_exact_inverse():
    for length in range(5):
        for text in map("".join, itertools.product("'= \ta;\"", repeat=length)):
            assert plain_text(spreadsheet_text(text)) == text


@pytest.mark.parametrize("mark", ["# ", "#", "##", "  # ", "\t# ", "%", "% ", "//", "// "])
def test_a_commented_out_row_is_skipped_whatever_column_is_first(mark):
    for header, row in (("name,x_m,count", "a,{},1"), ("x_m,count,name", "{},1,a")):
        table = read(f"{header}\n{row.format(1)}\n{mark}{row.format(2)}\n{row.format(3)}\n")
        assert (table.numbers["x_m"].tolist(), table.lines.tolist()) == ([1, 3], [2, 4])


def test_comments_and_quotation_marks_do_not_disturb_each_other():
    table = read('name,x_m,count\n# was,"the old one\n"#Park",1,1\n"two\n# lines",2,1\n"# moved, in May"\n')
    assert (table.texts["name"], table.lines.tolist()) == (["#Park", "two # lines"], [3, 4])


def test_a_row_that_may_or_may_not_be_a_comment_is_warned_of():
    problems = Problems("t.csv")
    text = "name,x_m,count\na,1,1\n#Park,2,1\n#7,3,1\n# Bridge,4,1\n#note\n"
    assert read_table(Source("t.csv", text.encode()), COLUMNS, problems).texts["name"] == ["a", "#7"]
    assert [warning[:14] for warning in problems.warnings] == ["skipped line 3", "read line 4 as"]


@pytest.mark.parametrize("cell", ["#REF!", "#DIV/0!", "#NAME?", "#NV", "#####"])
def test_a_spreadsheets_error_is_no_comment(cell):
    (problem,) = refusals(f"x_m,count\n1,1\n{cell},1\n#####\n")
    assert problem.startswith(f"t.csv, line 3: x_m is '{cell}'")


def test_a_header_that_was_commented_out_gives_way():
    assert read("# count,x_m,name\nx_m,count\n1,2\n").numbers["x_m"].tolist() == [1]


@pytest.mark.parametrize("text", ["M,1,2\nK,3,4\n", "a,1,2\nName,3,4\n", "5;6,5;count\n"])
def test_a_data_row_is_not_taken_for_the_header(text):
    (problem,) = refusals(text)
    assert problem.startswith("t.csv: there is no header row")
