"""Results are written whole, and their text stays text."""

import pandas as pd
import pytest

from bio2if import InputError
from bio2if.files.outputs import atomic_write, write_table
from bio2if.files.ownership import picture_mark, require_replaceable
from bio2if.study.pipeline.report import ReportItem, write_page
from support import ROOT


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def write_half():
        with atomic_write(tmp_path / "a.txt") as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.txt", "old")]


def test_only_a_marked_picture_is_replaced(tmp_path):
    file = tmp_path / "cell_scorecard.png"
    picture = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + (1400).to_bytes(4) + b"Matplotlib"
    file.write_bytes(picture)
    with pytest.raises(InputError, match="is no scorecard as bio2if wrote it"):
        require_replaceable(file, "scorecard")
    require_replaceable(file, "scorecard", force=True)
    file.write_bytes(picture + picture_mark("scorecard").encode())
    require_replaceable(file, "scorecard")


def test_text_stays_text_in_tables_and_pages(tmp_path):
    write_table(pd.DataFrame({"name": ["=1+1", "<script>"], "x": [-1.5, 2]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "name,x\n'=1+1,-1.5\n<script>,2\n"
    write_page(
        ROOT / "workflow/report/page.html",
        "T",
        "",
        [ReportItem("S", "T", str(tmp_path / "t.csv"), "")],
        tmp_path / "p.html",
    )
    assert "&lt;script&gt;" in (tmp_path / "p.html").read_text()
