"""The Python blocks of each page run from top to bottom, as one script."""

import pytest
from scripts import ROOT, run_script


def code_of(page):
    """Every other line is left blank, so that a traceback has the page's own line numbers."""
    lines, inside = [], False
    for line in page.read_text(encoding="utf-8").splitlines():
        fence = line.startswith("```")
        lines.append(line if inside and not fence else "")
        inside = line.strip() == "```python" if fence else inside
    return "\n".join(lines)


PAGES = [page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))] if code_of(page).strip()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs(page, tmp_path):
    script = tmp_path / f"page_{page.stem}.py"
    script.write_text(code_of(page) + "\nprint('the end')\n", encoding="utf-8")
    assert run_script(script, tmp_path).endswith("the end\n")
