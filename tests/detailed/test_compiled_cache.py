import shutil
import subprocess
import sys
from pathlib import Path

import swingwatch

FIELD = """
import swingwatch.dynamics.detailed.compiling as compiling
from rig import Bench
bench = Bench("SEXS", tb=0, te=0, emax=5)
print(bench.run("field", 0.01, voltage=0.5)[1][-1], compiling.__file__)
"""


def test_a_changed_block_is_compiled_into_a_model_whose_own_file_is_unchanged(tmp_path):
    package = Path(swingwatch.__file__).parent
    shutil.copytree(package, tmp_path / "swingwatch", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(Path(__file__).with_name("rig.py"), tmp_path)

    def ceiling():
        said = subprocess.run([sys.executable, "-c", FIELD], cwd=tmp_path, capture_output=True, text=True, check=True)
        assert str(tmp_path) in said.stdout
        return float(said.stdout.split()[0])

    assert ceiling() == 5
    blocks = tmp_path / "swingwatch/dynamics/detailed/blocks.py"
    blocks.write_text(blocks.read_text().replace("min(max(u, low), high)", "min(max(u, low), high - 1)"))
    assert ceiling() == 4
