"""Every example in the README and the manual runs, and prints what it shows."""

import doctest
import io
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

from clmfort import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A scratch folder with the files that the examples name."""
    for folder in "docs/examples", "legacy_fixtures":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copytree(ROOT / "docs/examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda p: p.name)
@pytest.mark.usefixtures("checkout")
def test_python_examples(page):
    # A blank line within a block is a part of the output.
    text = "\n\n".join(
        re.sub(r"\n(?=\n(?!>>>))", "\n<BLANKLINE>", block.strip())
        for block in blocks(page, "pycon")
    )
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    report = []
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples, out=report.append)
    assert result.attempted
    assert not result.failed, "".join(report)


def run(command):
    """The status and output. Only a command that needs more than quoting is given to a shell."""
    if re.fullmatch(r"""clmfort( +("[^"$`!\\]*"|[\w./=:,+-]+))*""", command):
        with redirect_stdout(io.StringIO()) as printed, redirect_stderr(printed):
            return cli.main(shlex.split(command)[1:]), printed.getvalue()
    python = shlex.quote(sys.executable)
    preamble = f'clmfort() {{ {python} -m clmfort "$@"; }}; python() {{ {python} "$@"; }}; '
    done = subprocess.run(
        ["bash", "-c", preamble + command],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    return done.returncode, done.stdout


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
@pytest.mark.usefixtures("checkout")
def test_shell_examples(page):
    for block in blocks(page, "console"):
        for command, shown in re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
            status, printed = run(command.replace("\\\n", ""))
            assert bool(status) == ("clmfort: error" in shown), (command, printed)
            want, got = shown.strip(), printed.strip()
            same = doctest.OutputChecker().check_output(want, got, doctest.ELLIPSIS)
            assert same or not want, f"$ {command}\n{got}"


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:\s]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
