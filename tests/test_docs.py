"""Every case and Python snippet in the manual runs, and its links lead somewhere."""

import re
import shlex

import pytest

import curved_darcy as cd
from app.case.formulas.formula import FUNCTIONS
from app.case.schema.case import Flow, Mesh, Method, Output
from app.command.arguments import parser
from tests.support import ROOT, error_and_bar, run, summary_in

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(language, pages=PAGES):
    return [
        pytest.param(text, id=f"{page.stem}-{index}")
        for page in pages
        for index, text in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
        )
    ]


@pytest.mark.parametrize("text", snippets("toml"))
def test_a_case(here, text):
    (here / "case.toml").write_text(text)
    solution = cd.solve(cd.load("case.toml"))
    assert solution.warnings == []
    assert solution.balance["defect"] < 1e-7


@pytest.mark.parametrize("text", snippets("python"))
def test_a_python_snippet(here, text):
    exec(text, names := {})
    assert names["own" if "make_mesh" in text else "solution"].warnings == []


def test_the_readme_shows_what_its_case_gives(here):
    page = [ROOT / "README.md"]
    (here / "well.toml").write_text(snippets("toml", page)[0].values[0])
    shown = re.search(r"^well .* (\S+) ± (\S+) ", snippets("text", page)[0].values[0], re.M)
    head, shown_bar = map(float, shown.groups())
    error, bar = error_and_bar(cd.solve(cd.load("well.toml")), "well", head, "mean_pressure")
    assert error < bar + shown_bar < 1e-8 * head


@pytest.mark.slow
def test_the_tutorial_step_by_step(here):
    page = [ROOT / "docs/tutorial.md"]
    (here / "aquifer.toml").write_text(snippets("toml", page)[0].values[0])
    pressures = []
    for block in snippets("sh", page):
        for line in block.values[0].replace("\\\n", "").splitlines():
            run(*shlex.split(line)[1:], "--set", "output.plots=false")
            if "--check" not in line:
                pressures.append(
                    summary_in("results/aquifer")["levels"][-1]["boundaries"]["well"][
                        "mean_pressure"
                    ]
                )
    assert pressures[:2] == pytest.approx([1_867_219.6] * 2, abs=1)
    assert pressures[0] - pressures[2] == pytest.approx(
        15_915.494 * 9 * 2.302585, rel=1e-4
    )  # Thiem


def test_the_reference_is_complete():
    reference, python = (
        (ROOT / "docs" / name).read_text() for name in ("case-file.md", "python.md")
    )
    keys = [
        f"{t.__name__.lower()}.{key}"
        for t in (Flow, Mesh, Method, Output)
        for key in t.model_fields
    ]
    flags = set(re.findall(r"--\w+", parser().format_usage())) - {"--version"}
    assert [word for word in (*keys, *flags, *FUNCTIONS) if word not in reference] == []
    assert [name for name in cd.__all__ if f"`{name}" not in python] == ["__version__"]


def anchors(page):
    """Those that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for link, anchor in re.findall(r'(?:\]\(|src=")([^)"#:]*)#?([^)":]*)[)"]', page.read_text()):
        target = page.parent / link if link else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), f"{link}#{anchor}"
