"""`python -m inv_envs` is the `inv-envs` command."""

from pkgutil import resolve_name

if __name__ == "__main__":
    resolve_name("inv_envs.baselines.cli.commands:main")()
