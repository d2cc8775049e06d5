import os
import shutil
import subprocess
import sys
from pathlib import Path

import cobaya_harmfish

CODE = """
import numpy as np
from scipy import sparse
import cobaya_harmfish
from cobaya_harmfish import Fisher
from cobaya_harmfish.spectra.banded import Rows, diagonal_matrix, sandwich
block = sandwich(Rows.of(sparse.csr_array([[3.0]])), diagonal_matrix(np.array([2.0])))
print(cobaya_harmfish.__file__, block.dense().item())
"""


def test_it_runs_with_nowhere_to_keep_compiled_code(tmp_path):
    package = tmp_path / "cobaya_harmfish"
    source = Path(cobaya_harmfish.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    # Files in place of the folders, since permissions do not stop an administrator.
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    blocked = str(package / "__pycache__" / "cache")
    environment = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), blocked)
    output = subprocess.check_output(
        [sys.executable, "-c", CODE], cwd=tmp_path, env=environment, text=True
    )
    assert output.strip() == f"{package / '__init__.py'} 18.0"
