"""Imports go one way, down the table in `docs/development.md`."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE, PAGE = ROOT / "astral_scipy", ROOT / "docs/development.md"
pytestmark = pytest.mark.skipif(not PACKAGE.exists(), reason="needs the sources")


def test_each_place_imports_only_from_lower_rows():
    table = PAGE.read_text("utf-8").partition("## Layout")[2].partition("\n## ")[0]
    cells = re.findall(r"^\| (`_.*?) \|", table, re.M)
    rows = {name: row for row, cell in enumerate(cells) for name in re.findall(r"`(\w+)", cell)}
    sources = [path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".pyx", ".pxd")]
    places = {path: Path(path.relative_to(PACKAGE).parts[0]).stem for path in sources}
    assert set(places.values()) == set(rows)
    for path, place in places.items():
        imported = re.findall(r"^\s*from astral_scipy(?:\.| import )(\w+)", path.read_text(), re.M)
        assert all(other == place or rows[other] > rows[place] for other in imported), path


def test_no_concept_has_a_folder_in_both_trees():
    ours, compiled = (
        {path.name.lstrip("_") for path in tree.iterdir() if path.is_dir()}
        for tree in (PACKAGE, ROOT / "_ext")
    )
    assert compiled
    assert not ours & compiled
