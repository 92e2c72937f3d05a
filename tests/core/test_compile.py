import os
import subprocess
import sys


def test_a_cached_kernel_follows_a_change_in_another_file(tmp_path):
    head = "from inv_envs.core.compile import kernel\n"
    (tmp_path / "outer.py").write_text(f"{head}from inner import f\n@kernel\ndef g():\n    return f()\n")
    printed = []
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(f"{head}@kernel\ndef f():\n    return {value}\n")
        command = [sys.executable, "-c", "import outer; print(outer.g())"]
        printed.append(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}))
    assert [int(each) for each in printed] == [1, 22]
