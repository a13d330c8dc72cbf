"""The manual's examples and the notebooks run, and the package keeps to its layers."""

import ast
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = ["_core", "_rules", "_sweep", "_containers", "_stages", "_methods", "_model", "_selection", "_api"]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.filterwarnings("default::mdi_xp.DataWarning")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page):
    names = {}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), names)
    assert "mdi_xp" in names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_at_small_size(path, monkeypatch):
    import nbformat

    monkeypatch.setenv("MDI_XP_SMALL", "1")
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    names = {"display": repr}
    for cell in cells:
        exec(compile(cell.source, path.name, "exec"), names)
    stored = {output.output_type for cell in cells for output in cell.outputs}
    assert stored and "error" not in stored


@pytest.mark.parametrize("level", range(len(LAYERS)), ids=LAYERS)
def test_a_layer_imports_only_from_those_below(level):
    for path in (ROOT / "mdi_xp" / LAYERS[level]).rglob("*.py"):
        depth = len(path.relative_to(ROOT / "mdi_xp").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                assert node.module.split(".")[0] in LAYERS[:level], path.name
