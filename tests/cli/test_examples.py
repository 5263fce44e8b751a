"""The examples of --help and of docs/examples."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from clmfort.cli import accumulate, fit
from tests.cli.conftest import DOCS


@pytest.mark.usefixtures("costs")
@pytest.mark.parametrize("command", [fit, accumulate], ids=["fit", "accumulate"])
def test_the_examples_of_help_work(clmfort, command):
    lines = re.findall(r"^  clmfort (.*)", command.EXAMPLES.replace("\\\n", ""), re.MULTILINE)
    assert lines
    for line in lines:
        status, out, err = clmfort(*shlex.split(line))
        assert (status, bool(out), err) == (0, True, "")


@pytest.mark.usefixtures("clmfort")
def test_the_growth_curve_is_that_of_1973(monkeypatch):
    monkeypatch.setattr("sys.argv", ["growth.py", "curve.png"])
    script = runpy.run_path(str(DOCS / "examples" / "growth.py"))
    join = script["smooth"].estimate("a + 12*b + 144*c, b + 24*c")
    assert join.value == pytest.approx([0.7772720, 0.0039579], abs=5e-8)
    assert script["joined"].get_xydata()[0] == pytest.approx([12, 0.7772720], abs=5e-8)
    assert Path("curve.png").read_bytes().startswith(b"\x89PNG")
