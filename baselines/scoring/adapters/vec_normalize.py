"""Finding and loading the statistics that SB3 saves apart from a model."""

import os
import pickle
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from inv_envs.baselines.extras import require_extra
from inv_envs.errors import ParameterError

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize

__all__ = ["attach_vec_normalize", "find_vec_normalize", "load_vec_normalize"]

PathLike = str | os.PathLike[str]
_NAMES = ("vecnormalize.pkl", "vec_normalize.pkl")


def find_vec_normalize(model_path: PathLike, given: PathLike | None = None) -> Path | None:
    """The statistics of the model at `model_path`, in the layouts of SB3's checkpoints and of RL Zoo.

    `given` overrides the search: a file, or "none".
    """
    if given is not None:
        if str(given).lower() == "none":
            return None
        if not (path := Path(given).expanduser()).is_file():
            raise ParameterError(f"vec_normalize: there is no file {given}.")
        return path
    model = Path(model_path).expanduser()
    folder, stem = model.parent, model.name.removesuffix(".zip")
    own = [f"{stem}_{name}" for name in _NAMES]
    if checkpoint := re.fullmatch(r"(.*)_(\d+_steps)", stem):
        own.append("{}_vecnormalize_{}.pkl".format(*checkpoint.groups()))
    # RL Zoo keeps them in a folder named for the env, beside ENV.zip, best_model.zip and the checkpoints.
    zoo = [each.parent for each in folder.glob("*/config.yml")] + list(folder.glob("*-v[0-9]*"))
    for folders, names in (([folder], own), ([folder / stem], _NAMES), ([folder], _NAMES), (zoo, _NAMES)):
        found = sorted({each / name for each in folders for name in names if (each / name).is_file()})
        if len(found) > 1:
            raise ParameterError(
                f"{model} could belong to {' or '.join(map(str, found))}; choose one with vec_normalize."
            )
        if found:
            return found[0]
    return None


def load_vec_normalize(path: PathLike) -> "VecNormalize":
    """A saved `VecNormalize`, frozen and without an env. Like SB3's models, the file can run code."""
    require_extra("train", "Loading a VecNormalize")
    from stable_baselines3.common.vec_env import VecNormalize

    try:
        loaded = pickle.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise ParameterError(f"Cannot read {path}: {error.strerror}.") from None
    except Exception as error:  # A damaged pickle can raise anything.
        raise ParameterError(f"{path} is not a file of VecNormalize.save: {error!r}.") from error
    if not isinstance(loaded, VecNormalize):
        raise ParameterError(f"{path} holds a {type(loaded).__name__}, not a VecNormalize.")
    # Without class_attributes, which only set_venv restores, a missing attribute recurses for ever.
    vars(loaded).update(training=False, class_attributes={}, loaded_from=Path(path))
    return loaded


def attach_vec_normalize(model: Any, model_path: PathLike, given: PathLike | None = None) -> Path | None:
    """Give a loaded SB3 model its statistics, for `evaluate` to apply, and return their file if any.

    `evaluate` leaves out statistics that were only found beside the model, unless they fit its training.
    """
    if given is None and model._last_obs is not None and model._last_original_obs is None:
        return None  # It trained without any, so those that lie beside it are another model's.
    path = find_vec_normalize(model_path, given)
    if path is not None:
        statistics = load_vec_normalize(path)
        vars(statistics)["found_beside"] = given is None
        model._vec_normalize_env = statistics
    return path
