"""Heavy libraries are loaded only by the work that needs them."""

import subprocess
import sys

# Each step may load more than the one before, so one fresh interpreter serves them all.
STEPS = """
import sys

def assert_not_loaded(step, *names):
    loaded = [name for name in names if name in sys.modules]
    assert not loaded, f"{step} loaded {loaded}"

import transposable_core as tx
import transposable_core.cli
assert_not_loaded("The command's help", "numpy", "pandas", "anndata")

import transposable_core.io.formats
assert_not_loaded("Registering the readers", "pandas", "anndata", "h5py")

tx.methods()
assert_not_loaded("Listing the methods", "sklearn")

tx.datasets.golub()[:200].analyze(contrast="leukemia")
assert_not_loaded("The default workflow", "sklearn", "matplotlib")
assert not [name for name in sys.modules if "glasso" in name], "The default workflow loaded the graphical lasso"
"""


def test_help_imports_nothing_heavy_and_the_default_compiles_nothing():
    done = subprocess.run([sys.executable, "-c", STEPS], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
