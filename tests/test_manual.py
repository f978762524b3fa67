"""The code in the README and in docs/ runs, and their links lead somewhere."""

import re
import shlex
import shutil

import pytest
from support import ROOT, command, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("cooper-sparse ")]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page) or blocks(page, "python")], ids=lambda page: page.name
)
def test_the_code_runs(page, tmp_path):
    for folder in ("examples", "meshes"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    runs = [command(*words, cwd=tmp_path) for words in commands(page)]
    runs.append(python("-c", "\n".join(blocks(page, "python")), cwd=tmp_path))
    for run in runs:
        assert run.returncode == 0, f"{run.args}\n{run.stderr}"


@each_page
def test_the_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_example_and_mesh_is_named_by_a_test():
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("*.py"))
    files = [*(ROOT / "examples").rglob("*.toml"), *(ROOT / "examples").rglob("*.py"), *(ROOT / "meshes").iterdir()]
    assert [file.name for file in files if file.name not in tests] == []
