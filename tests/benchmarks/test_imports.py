import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
IMPORT_ALL = """
import importlib, pathlib, sys
sys.modules.update(dict.fromkeys(["pytest", "_pytest", "hypothesis", "scipy"]))
for path in sorted(pathlib.Path("benchmarks").rglob("*.py")):
    print(importlib.import_module(".".join(path.with_suffix("").parts)).__name__)
"""


def test_benchmarks_import_without_the_packages_that_only_tests_need():
    done = subprocess.run([sys.executable, "-c", IMPORT_ALL], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "benchmarks.scale" in done.stdout.split()
