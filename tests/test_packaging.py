"""The layout, and the package as it is installed."""

import ast
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from inv_envs import registry

ROOT = Path(__file__).resolve().parent.parent
FOLDERS = {"inv_envs": "inv_envs", "agents": "inv_envs/agents", "baselines": "inv_envs/baselines"}
GENERAL_SOLVERS = {"best", "core", "learned", "pomdp", "tabular"}
"""The packages of agents/ that belong to no family."""
NEEDS_SYMLINKS = pytest.mark.skipif(
    not (ROOT / "inv_envs/agents").is_symlink(), reason="There are none here."
)


def sources(folder):
    """The files of a root folder. The two symlinks are left out, also where they are plain files."""
    walked = (Path(place, name) for place, _, names in os.walk(ROOT / folder) for name in names)
    return [path for path in walked if "__pycache__" not in path.parts and path.name not in FOLDERS]


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)


@cache
def imported_by(path):
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import, which these checks cannot follow."
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return names


def imports(folder):
    """Each source file of a folder, with each dotted name that it imports."""
    return [(path, name) for path in sources(folder) if path.suffix == ".py" for name in imported_by(path)]


def subfolders(folder):
    parts = (path.relative_to(ROOT / folder).parts for path in sources(folder) if path.suffix == ".py")
    return {first for first, *rest in parts if rest}


@pytest.mark.parametrize(
    ("folder", "banned"),
    [
        ("inv_envs", r"(inv_envs\.)?(agents|baselines)|scripts|tests"),
        ("agents", r"(inv_envs\.)?baselines|scripts|tests"),
        ("baselines", "scripts|tests"),
        ("tests", "scripts"),
    ],
)
def test_imports_run_one_way(folder, banned):
    assert [(path, name) for path, name in imports(folder) if re.match(rf"({banned})\b", name)] == []


def module_name(path):
    folder, *rest = path.relative_to(ROOT).with_suffix("").parts
    return ".".join([*FOLDERS[folder].split("/"), *rest]).removesuffix(".__init__")


def test_imports_form_no_circle():
    """Imports inside functions count too, and so do those for type checkers only."""
    found = [(module_name(path), name) for folder in FOLDERS for path, name in imports(folder)]
    graph = {module: set() for module, _ in found}
    for module, name in found:
        graph[module] |= {name if name in graph else name.rpartition(".")[0]} - {module, "inv_envs"}
    TopologicalSorter(graph).prepare()  # Raises a CycleError that lists the circle.


@pytest.mark.parametrize(
    ("folder", "banned"),
    [
        ("inv_envs/core", r"inv_envs\.(registry|models|checks)"),
        ("inv_envs/jit", r"inv_envs\.(registry|models|checks|core|inputs)"),
        ("agents/core", r"inv_envs\.(models|agents\.(?!core))"),
    ],
)
def test_a_core_imports_nothing_that_is_built_on_it(folder, banned):
    assert [(path, name) for path, name in imports(folder) if re.match(banned, name)] == []


def test_a_family_has_one_name_under_models_agents_and_tests():
    families = subfolders("inv_envs/models")
    assert families == {
        registry.entry(each).model_class.__module__.split(".")[2] for each in registry.env_ids()
    }
    assert subfolders("agents") - GENERAL_SOLVERS == families
    assert subfolders("tests") - GENERAL_SOLVERS - {"baselines"} == families
    assert [path.name for path in ROOT.glob("inv_envs/models/*.py")] == ["__init__.py"]


@pytest.mark.parametrize("folder", ["inv_envs/models", "agents"])
def test_no_family_imports_another(folder):
    families = subfolders("inv_envs/models")
    for own in families:
        other = rf"inv_envs\.(models|agents)\.({'|'.join(families - {own})})\b"
        assert [(path, name) for path, name in imports(f"{folder}/{own}") if re.match(other, name)] == []


def test_importing_the_package_loads_neither_numba_nor_pandas_nor_torch():
    assert (
        python("import sys, inv_envs; print({'numba', 'pandas', 'torch'} & set(sys.modules))").stdout
        == "set()\n"
    )


def test_without_torch_all_but_training_works():
    done = python(
        "import sys; sys.modules.update(torch=None, stable_baselines3=None, sb3_contrib=None)\n"
        "import gymnasium as gym, inv_envs.baselines.cli.commands\n"
        "from inv_envs.baselines import evaluate, train\n"
        "env = gym.make('LostSales-v0', lead_time=1)\n"
        "print(evaluate(lambda observation: 4, env, episodes=2).method); train(env)"
    )
    assert done.stdout == "regret\n" and 'pip install ".[train]"' in done.stderr


def clone(target, *, symlinks):
    """Copy what a build needs. Without `symlinks`, each is a file that holds its target, as on Windows."""
    for folder in FOLDERS:
        skipped = shutil.ignore_patterns("__pycache__", *FOLDERS)
        shutil.copytree(ROOT / folder, target / folder, ignore=skipped)
    for name in ("agents", "baselines"):
        link = target / "inv_envs" / name
        link.symlink_to(f"../{name}", target_is_directory=True) if symlinks else link.write_text(f"../{name}")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, target)
    return target


def bare_python(folder):
    """The Python of a new venv that sees our dependencies, but not our own editable install."""
    venv.create(folder, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", {"base": folder, "platbase": folder})
    Path(paths["purelib"], "base.pth").write_text("\n".join(filter(is_site, sys.path)), encoding="utf-8")
    return Path(paths["scripts"], "python")


def is_site(path):
    return Path(path).name in ("site-packages", "dist-packages")


def imported_from(interpreter, folder):
    """Where the two mapped packages lie, for a Python started in `folder` that also reads their data."""
    code = (
        "from inv_envs import agents, baselines, registry\n"
        "from inv_envs.baselines.training.settings import tuned_settings\n"
        "tuned_settings('ppo', registry.entry('LostSales-v0').model_class())\n"
        "print(*agents.__path__, *baselines.__path__, sep='\\n')"
    )
    done = subprocess.run([interpreter, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (parent,) = {Path(line).resolve().parent for line in done.stdout.splitlines()}
    return parent


def test_a_clone_without_symlinks_imports_from_its_root(tmp_path):
    assert imported_from(sys.executable, clone(tmp_path, symlinks=False)) == tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["wheel", "sdist", "editable"])
def test_a_clone_without_symlinks_installs(kind, tmp_path):
    root, interpreter = clone(tmp_path / "clone", symlinks=False), bare_python(tmp_path / "venv")
    source = ["--editable", root]
    if kind != "editable":
        subprocess.run([sys.executable, "-m", "build", "--no-isolation", f"--{kind}"], cwd=root, check=True)
        source = list(root.glob("dist/*"))
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    subprocess.run([interpreter, "-m", "pip", "install", *offline, *source], check=True)
    assert imported_from(interpreter, root) == root
    home = root if kind == "editable" else tmp_path / "venv"
    assert imported_from(interpreter, tmp_path).is_relative_to(home)
    subprocess.run([interpreter.with_name("inv-envs"), "--help"], cwd=root, check=True)


@pytest.mark.parametrize(
    "symlinks", [pytest.param(True, marks=NEEDS_SYMLINKS), pytest.param(False, marks=pytest.mark.slow)]
)
def test_the_wheel_holds_every_module_and_data_file(tmp_path, symlinks):
    clone(tmp_path, symlinks=symlinks)
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation"], cwd=tmp_path, check=True, capture_output=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert packed == {
        f"{target}/{path.relative_to(ROOT / folder).as_posix()}"
        for folder, target in FOLDERS.items()
        for path in sources(folder)
    }


@pytest.mark.skipif(os.name == "nt", reason="The scripts need bash.")
def test_the_demo_installs_only_the_train_extra_and_nothing_is_installed_twice(tmp_path):
    for folder in ("scripts", ".venv/bin"):
        (tmp_path / folder).mkdir(parents=True)
    for name in ("scripts/setup", "scripts/demo", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path / name)
    for name, code in {"pip": 'echo "${@: -1}" >> installed', "python": "", "inv-envs": ""}.items():
        (tmp_path / ".venv/bin" / name).write_text(f"#!/usr/bin/env bash\n{code}\n")
        (tmp_path / ".venv/bin" / name).chmod(0o755)
    for script in ("demo", "demo", "setup", "demo", "setup"):
        subprocess.run(
            [tmp_path / "scripts" / script], env=os.environ | {"PYTHON": sys.executable}, check=True
        )
    assert (tmp_path / "installed").read_text().split() == [".[train]", ".[train,cluster,dev,docs]"]
