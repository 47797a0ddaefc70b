"""Save a learner between episodes, and load it to go on exactly where it was."""

from functools import partial

from lowrank_lqr.algorithm.learner import Learner, Settings
from lowrank_lqr.algorithm.radii import Constants
from lowrank_lqr.arrays import nest, unnest
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.auto.self_tuning import SelfTuning
from lowrank_lqr.extensions.catalog import GUARDED, LEARNERS
from lowrank_lqr.io.archive import (
    Json,
    complete,
    cost_from_arrays,
    cost_to_arrays,
    from_json,
    read_archive,
    write_archive,
)
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.validation import as_count

_KIND, _VERSION = "learner", 1
_STORED = (*LEARNERS.values(), *GUARDED.values(), SelfTuning)


def save_learner(learner: Learner | SelfTuning, path: PathLike, *, overwrite: bool = False) -> None:
    """Write `learner` atomically to an .npz file, without pickle.

    Parameters
    ----------
    learner : Learner or SelfTuning
        One of this package's, between two episodes.
    path : path-like
    overwrite : bool
        Whether to replace an existing file.

    Raises
    ------
    InputError
        If the learner is of another kind, or the file exists or cannot be written.
    """
    if type(learner) not in _STORED:
        kinds = ", ".join(kind.__name__ for kind in _STORED)
        raise InputError(
            f"learner must be one of {kinds}; store other agents' .snapshot() yourself"
        )
    header = {"agent": learner.name, "horizon": learner.cost.horizon, "settings": learner.settings}
    if isinstance(learner, SelfTuning):
        header["self_tuning"] = {"learner": learner.learner, "tune": learner.tune}
    arrays = nest("cost", cost_to_arrays(learner.cost)) | nest("state", learner.snapshot())
    write_archive(path, _KIND, _VERSION, header, arrays, overwrite=overwrite)


def _settings(path: PathLike, /, constants: Json = None, **fields: Json) -> Settings:
    known = None if constants is None else from_json(Constants, constants, f"{path}'s constants")
    return from_json(partial(Settings, constants=known), fields, f"{path}'s settings")


def load_learner(path: PathLike) -> Learner | SelfTuning:
    """The learner that `save_learner` wrote.

    Parameters
    ----------
    path : path-like

    Returns
    -------
    Learner or SelfTuning
        Of the same class. It goes on bit for bit, on the same machine and libraries.

    Raises
    ------
    InputError
        If the file is missing, damaged, of another kind or of a later version.
    """
    archive = read_archive(path, _KIND, _VERSION)
    with complete(path):
        settings = from_json(
            partial(_settings, path), archive.header["settings"], f"{path}'s settings"
        )
        horizon = as_count(archive.header["horizon"], f"{path}'s horizon")
        cost = cost_from_arrays(unnest("cost", archive.arrays), horizon)
        learner: Learner | SelfTuning
        if (name := str(archive.header["agent"])) == SelfTuning.name:
            build = partial(SelfTuning, cost, settings)
            learner = from_json(build, archive.header["self_tuning"], f"{path}'s tuning")
        else:
            learner = (LEARNERS | GUARDED)[name](cost, settings)
        learner.restore(unnest("state", archive.arrays))
    return learner
