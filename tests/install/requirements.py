"""Print what an extra of pyproject.toml needs. Asked for that, pip would first build clmfort."""

import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))


def requirements(extra):
    found = list(SETTINGS["project"]["dependencies"])
    for wanted in SETTINGS["project"]["optional-dependencies"][extra]:
        if own := re.fullmatch(r"clmfort\[(.*)\]", wanted):
            found += [each for name in own[1].split(",") for each in requirements(name)]
        else:
            found.append(wanted)
    return list(dict.fromkeys(found))


if __name__ == "__main__":
    print(*requirements(sys.argv[1]), sep="\n")
