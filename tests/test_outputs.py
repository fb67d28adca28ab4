"""Results are written whole, and their text stays text."""

import pandas as pd
import pytest

from bio2if.files.outputs import atomic, write_table
from bio2if.study.pipeline.report import Item, write_page
from support import ROOT


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def write_half():
        with atomic(tmp_path / "a.txt") as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.txt", "old")]


def test_text_stays_text_in_tables_and_pages(tmp_path):
    write_table(pd.DataFrame({"name": ["=1+1", "<script>"], "x": [-1.5, 2]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "name,x\n'=1+1,-1.5\n<script>,2\n"
    write_page(
        ROOT / "workflow/report/page.html",
        "T",
        "",
        [Item("S", "T", str(tmp_path / "t.csv"), "")],
        tmp_path / "p.html",
    )
    assert "&lt;script&gt;" in (tmp_path / "p.html").read_text()
