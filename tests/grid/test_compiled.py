import subprocess
import sys

CALLEE = "from swingwatch.numerics.compiled import inner\n@inner\ndef value():\n    return {}\n"
CALLER = """
from callee import value
from swingwatch.numerics.compiled import kernel
@kernel
def answer():
    return value()
print(answer(), len(answer.stats.cache_hits))
"""


def test_a_kernel_is_cached_until_a_function_that_it_calls_in_another_file_changes(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    said = []
    for value in (1, 1, 22):
        (tmp_path / "callee.py").write_text(CALLEE.format(value))
        said.append(subprocess.check_output([sys.executable, tmp_path / "caller.py"], text=True).split())
    assert said == [["1", "0"], ["1", "1"], ["22", "0"]]
