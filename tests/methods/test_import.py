"""`clmfort.methods` is there after `import clmfort`, which does not wait for it."""

import subprocess
import sys

PROGRAM = """
import sys
import clmfort
assert "clmfort.methods" not in sys.modules
assert clmfort.methods.analyze_constraints([[1, 1]], "x1 = 0").unique
assert not hasattr(clmfort, "method")
assert not {"scipy.stats", "pandas"} & set(sys.modules)
"""


def test_methods_load_on_first_use():
    subprocess.run([sys.executable, "-c", PROGRAM], check=True)
