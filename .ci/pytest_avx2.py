"""Run pytest as on a processor that has AVX2 but no AVX-512. The arguments are pytest's.

Numba compiles for Haswell, NumPy's AVX-512 loops are off, and OpenBLAS takes its Haswell kernels.
All three read their settings on import, so the tests run in a new process.
"""

import os
import subprocess
import sys

import numba
import numpy as np
from numpy._core._multiarray_umath import __cpu_dispatch__, __cpu_features__

# NumPy's names differ between its versions, so ask the installed one.
AVX512_LOOPS = [name for name in __cpu_dispatch__ if name.startswith("AVX512") or name == "X86_V4"]
SETTINGS = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+fma",
    "NPY_DISABLE_CPU_FEATURES": " ".join(name for name in AVX512_LOOPS if __cpu_features__[name]),
    "OPENBLAS_CORETYPE": "Haswell",
}


def check_settings() -> None:
    """Fail unless this process runs without AVX-512."""
    assert not any(__cpu_features__[name] for name in AVX512_LOOPS), "NumPy still uses AVX-512."
    double = numba.njit(lambda x: 2 * x)
    double(np.ones(64))
    code = double.inspect_asm(double.signatures[0])
    _, cpu, features = double.targetctx.codegen().magic_tuple()
    assert cpu == "haswell" and "+avx512" not in features, f"Numba compiles for {cpu} with {features}."
    assert "ymm" in code and "zmm" not in code, "Numba's code is not for AVX2."


if __name__ == "__main__":
    if sys.argv[1:] == ["--check-settings"]:
        check_settings()
    elif not __cpu_features__.get("AVX512F"):
        print("Skipped: this processor has no AVX-512 to turn off.")
    else:
        environment = os.environ | SETTINGS
        subprocess.run([sys.executable, __file__, "--check-settings"], env=environment, check=True)
        sys.exit(subprocess.run([sys.executable, "-m", "pytest", *sys.argv[1:]], env=environment).returncode)
