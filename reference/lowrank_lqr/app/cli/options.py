"""The flags that commands share, and what they do."""

import argparse
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import fields
from pathlib import Path

from lowrank_lqr.algorithm.learner import RULES
from lowrank_lqr.algorithm.memory import MEMORY_MODES
from lowrank_lqr.algorithm.optimism.step import METHODS
from lowrank_lqr.app.cli.frame import progress_bar
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.sweep.cell import Cell, Result
from lowrank_lqr.app.sweep.store import Store
from lowrank_lqr.app.sweep.workers import Cluster, LocalPool
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.catalog import AGENT_NAMES
from lowrank_lqr.io.files import output_folder, reserve
from lowrank_lqr.io.shell import join_command


def add_folder_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say where results go, and what becomes of those that are there."""
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder in runs/")
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="go on with the work in --out")
    existing.add_argument("--overwrite", action="store_true", help="replace the results in --out")


def chosen_folder(arguments: argparse.Namespace, stem: str) -> AbstractContextManager[Path]:
    """The folder of `--out`, or else a new one that is named after `stem`."""
    if arguments.resume and arguments.out is None:
        raise InputError("--resume needs --out, the folder to go on with")
    return output_folder(arguments.out, stem)


# --------------------------------------------------------------------------------------------------
# What `sweep` and `reproduce` share: the folder, the workers, progress and Ctrl-C.


Compute = Callable[[Sequence[Cell]], list[Result]]


def add_cell_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say where cells are computed and stored."""
    place = parser.add_mutually_exclusive_group()
    place.add_argument("--workers", type=int, metavar="N", help="processes (default: one a core)")
    place.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster")
    add_folder_options(parser)


@contextmanager
def open_store(arguments: argparse.Namespace, command: str) -> Iterator[Store]:
    """The folder that the flags name, kept from other commands. Nothing is written yet."""
    with chosen_folder(arguments, command) as path, reserve((store := Store(path, command)).cells):
        yield store


def resume_command(arguments: argparse.Namespace, store: Store) -> str:
    """The command line that finishes the work in `store`."""
    words = ["lowrank-lqr", store.kind, f"--out={store.directory}", "--resume"]
    for name in ("workers", "scheduler"):
        if (value := getattr(arguments, name)) is not None:
            words.append(f"--{name}={value}")
    return join_command(words)


@contextmanager
def computing(
    arguments: argparse.Namespace,
    store: Store,
    plan: Mapping[str, object],
    outputs: Collection[str],
    outdated: Collection[str] = (),
) -> Iterator[Compute]:
    """Reach the workers, and only then write `plan`.

    `outputs` name the files to come, and `outdated` those that do not fit a resumed `plan`.
    """
    address, workers = arguments.scheduler, arguments.workers
    with (
        store.claim(outputs, overwrite=arguments.overwrite or arguments.resume),
        closing(LocalPool(workers) if address is None else Cluster(address)) as backend,
    ):
        store.begin(plan, outputs if arguments.overwrite else outdated, afresh=arguments.overwrite)

        def compute(cells: Sequence[Cell]) -> list[Result]:
            with progress_bar(len({cell.key for cell in cells}), "run") as bar:
                return store.complete(cells, backend, bar.update)

        try:
            yield compute
        except KeyboardInterrupt:
            again = resume_command(arguments, store)
            raise KeyboardInterrupt(f"the finished runs are saved; go on with {again}") from None


# --------------------------------------------------------------------------------------------------
# The flags that describe a run, shared by `run` and `sweep`.


def rank_or_auto(text: str) -> int | str:
    """Parse `--rank`."""
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a whole number or auto, not {text!r}") from None


_CHOICES = {"agent": AGENT_NAMES, "optimism": METHODS, "radii": RULES, "memory": MEMORY_MODES}
_OPTIONS: dict[str, tuple[Callable[[str], object], str]] = {
    "dim": (int, "state dimension d (synthetic and the Cart-Poles)"),
    "inputs": (int, "number of controls (synthetic)"),
    "rank": (rank_or_auto, "rank m, or auto (the default for a plant file)"),
    "horizon": (int, "states in an episode, H"),
    "episodes": (int, "number of episodes, warm-up included"),
    "seed": (int, "seed of everything random (default 0)"),
    "agent": (str, "the learner (default lowrank-ofu, which is Algorithm 1)"),
    "optimism": (str, "how the optimistic model is found (default sdp for synthetic, else dual)"),
    "radii": (str, "the rule for the confidence set's size (default practical)"),
    "radius_scale": (float, "factor on the radii √β and G"),
    "delta": (float, "failure probability of the radii (default 0.05)"),
    "ridge": (float, "weight of the ridge penalty; the agent auto plans without one"),
    "warmup": (int, "episodes of random controls; the agent auto sizes its own"),
    "memory": (str, "how transitions are kept (default auto)"),
    "noise_std": (float, "deviation of the noise in each coordinate"),
    "dt": (float, "sampling time of a continuous-time plant file"),
}


def add_run_options(parser: argparse.ArgumentParser, skip: Collection[str] = ()) -> None:
    """Add a flag for each field of `RunConfig` that is not in `skip`."""
    for name, (parse, about) in _OPTIONS.items():
        if name not in skip:
            flag = f"--{name.replace('_', '-')}"
            parser.add_argument(flag, type=parse, choices=_CHOICES.get(name), help=about)
    parser.add_argument(
        "--discrete", action="store_true", help="the plant file is in discrete time"
    )


def given_options(arguments: argparse.Namespace) -> dict[str, object]:
    """The fields of `RunConfig` that the command line sets."""
    names = (field.name for field in fields(RunConfig))
    given = {name: each for name in names if (each := getattr(arguments, name, None)) is not None}
    if arguments.discrete:
        if "dt" in given:
            raise InputError(
                "--dt samples a continuous-time plant, so leave out --discrete or --dt"
            )
        given["dt"] = True
    return given
