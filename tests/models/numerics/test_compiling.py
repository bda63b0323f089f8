import os
import subprocess
import sys

KERNELS = """
from sojourn_models.numerics.compiling import kernel

@kernel
def used(x):
    return 2 * x

@kernel
def unused(x):
    return 3 * x
"""


def test_a_read_only_install_compiles_what_it_needs_once_and_says_so(tmp_path):
    (install := tmp_path / "install").mkdir()
    (install / "sojourn_models_probe.py").write_text(KERNELS)
    # A file in the cache folder's place keeps even root from writing there.
    (install / "__pycache__").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {
        "PYTHONPATH": str(install),
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "HOME": str(tmp_path),
    }
    command = [sys.executable, "-c", "import sojourn_models_probe as probe; print(probe.used(21))"]
    first, second = (
        subprocess.run(command, env=environment, capture_output=True, text=True) for _ in range(2)
    )
    assert first.stdout == second.stdout == "42\n"
    assert "Compiling" in first.stderr
    assert second.stderr == ""
    assert [path.name.split(".")[1].split("-")[0] for path in tmp_path.rglob("*.nbi")] == ["used"]
