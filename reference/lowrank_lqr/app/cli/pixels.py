"""`lowrank-lqr pixels`."""

import argparse
import json
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TypeVar

import gymnasium
import numpy as np
from PIL import Image

from lowrank_lqr.app.cli.frame import Outcome, progress_bar
from lowrank_lqr.app.report.pixel_report import write_pixel_report
from lowrank_lqr.app.runs.record import RECORD_NAME
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.runs.tasks.cartpole import DIM, NAME
from lowrank_lqr.envs.adapter import ForeignEnvironment
from lowrank_lqr.envs.cartpole import MAX_STEPS, CartPoleFrames, Frame, block_for
from lowrank_lqr.envs.scenes import Rendered
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.pixels.learn import learn_from_pixels
from lowrank_lqr.extensions.pixels.result import values
from lowrank_lqr.extensions.pixels.scene import Observation
from lowrank_lqr.io.archive import dumps, from_json
from lowrank_lqr.io.files import claim, output_folder, remove, write_text
from lowrank_lqr.validation import as_count

# --------------------------------------------------------------------------------------------------
# What `pixels` and `run cartpole-frames` share: learn from frames, and write the folder.


_Seen = TypeVar("_Seen")
_Done = TypeVar("_Done")

_FILES = ("controller.npz", "run.json", "report.html", RECORD_NAME)
_DEFAULTS = {"horizon": 50, "episodes": 40, "seed": 0, "trial_steps": MAX_STEPS}


def learn_and_report(
    env: gymnasium.Env[_Seen, _Done],
    goal: Observation,
    task: str,
    stem: str,
    options: Mapping[str, int],
    arguments: argparse.Namespace,
) -> Outcome:
    """`options` has the keys of `_DEFAULTS`, and `arguments` has `out` and `overwrite`."""
    with output_folder(arguments.out, stem) as directory:
        saved, summary_file, report, _ = files = [directory / name for name in _FILES]
        with claim(
            files, overwrite=arguments.overwrite, remedy="pass --overwrite or another --out"
        ):
            with progress_bar(options["episodes"], "episode") as bar:
                result = learn_from_pixels(
                    env, goal, **options, progress=lambda done: bar.update(done - bar.n)
                )
            summary = {"format": "lowrank-lqr/pixel-summary", "version": 1, "task": task}
            summary |= {"episodes": len(result.steps), **values(result)}
            remove(files[1:])
            result.save(saved, overwrite=True)
            write_text(summary_file, dumps(summary))
            write_pixel_report(result, report, title=task, overwrite=True)
    text = "\n".join([*result.lines, f"Controller: {saved}", f"Report: {report}"])
    return Outcome(summary | {"controller": saved, "report": report}, text, result.success)


def run_cartpole_frames(given: Mapping[str, object], arguments: argparse.Namespace) -> Outcome:
    """`run cartpole-frames` without `--agent`. `given` holds the other options."""
    config = from_json(RunConfig, given, "the options")
    config.refuse("dt", "noise_std", "inputs")
    known = {"task", "dim", *_DEFAULTS, *(["rank"] if config.rank == "auto" else [])}
    if unused := sorted(given.keys() - known):
        raise InputError(
            f"--{unused[0].replace('_', '-')} is for Algorithm 1, and {NAME} chooses its own "
            "settings; leave it out, or add --agent lowrank-ofu to run Algorithm 1 on these frames"
        )
    if arguments.resume:
        raise InputError(f"{NAME} keeps no checkpoint; run it again with --overwrite")
    if (config.horizon or 0) > MAX_STEPS:
        raise InputError(f"CartPole-v1 ends after {MAX_STEPS} steps; lower --horizon")
    env = CartPoleFrames(block_for(config.dim or DIM), velocities=not arguments.no_velocities)
    options = {name: getattr(config, name, None) or usual for name, usual in _DEFAULTS.items()}
    return learn_and_report(env, env.goal, NAME, NAME, options, arguments)


# --------------------------------------------------------------------------------------------------
# `lowrank-lqr pixels`.


def _json_object(text: str) -> dict[str, object]:
    try:
        if isinstance(found := json.loads(text), dict):
            return found
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f'must be a JSON object such as {{"g": 5}}, not {text!r}')


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("env", metavar="ENV_ID", help="a gymnasium id, or MODULE:ID to import MODULE first")
    add("--goal", type=Path, required=True, metavar="IMAGE", help="a frame of the wanted state")
    add("--env-options", type=_json_object, metavar="JSON", help="keywords for gymnasium.make")
    add("--reset-options", type=_json_object, metavar="JSON", help="the options of every reset")
    add("--horizon", type=int, default=50, help="frames in an episode (default 50)")
    add("--episodes", type=int, default=40, help="episodes of learning (default 40)")
    add("--trial-steps", type=int, default=500, help="length of the final trials (default 500)")
    add("--seed", type=int, default=0, help="seed of everything random (default 0)")
    add("--out", type=Path, metavar="DIR", help="default: a new folder in runs/")
    add("--overwrite", action="store_true", help="replace the run in --out")


def _read_image(path: Path) -> Image.Image:
    try:
        with Image.open(path) as image:
            return image.convert("RGB")
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        raise InputError(f"cannot read the goal {path} as an image: {error}") from None


def _as_frame(image: Image.Image, shape: tuple[int, ...]) -> Frame:
    if (image.height, image.width) != shape[:2]:
        raise InputError(
            f"the goal is {image.width}×{image.height} pixels, but the environment renders "
            f"{shape[1]}×{shape[0]}; save one of its own frames, uncropped"
        )
    mode = {3: "RGB", 4: "RGBA"}.get(math.prod(shape[2:]), "L")
    return np.array(image.convert(mode)).reshape(shape)


@contextmanager
def _without_a_screen() -> Iterator[None]:
    added = {"SDL_VIDEODRIVER", "SDL_AUDIODRIVER"} - set(os.environ)
    os.environ.update(dict.fromkeys(added, "dummy"))
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


def _make(arguments: argparse.Namespace) -> Rendered:
    """The id's own time limit gives way, so that the trials have their full length."""
    steps = (
        as_count(arguments.trial_steps, "--trial-steps"),
        as_count(arguments.horizon, "--horizon"),
    )
    options = {"max_episode_steps": max(steps), **(arguments.env_options or {})}
    try:
        make: Callable[..., ForeignEnvironment] = gymnasium.make
        env = make(arguments.env, **options | {"render_mode": "rgb_array"})
        return Rendered(env, arguments.reset_options)
    except (gymnasium.error.Error, ImportError, TypeError, ValueError, AssertionError) as error:
        raise InputError(
            f"cannot render {arguments.env} as rgb_array: {str(error).rstrip('.')}; check the id, "
            "--env-options and --reset-options"
        ) from None


def execute(arguments: argparse.Namespace) -> Outcome:
    image = _read_image(arguments.goal)
    names = ("horizon", "episodes", "seed", "trial_steps")
    with _without_a_screen(), closing(_make(arguments)) as env:
        goal = _as_frame(image, env.observation_space.shape or ())
        stem = re.split("[:/]", arguments.env)[-1]
        options = {name: getattr(arguments, name) for name in names}
        return learn_and_report(env, goal, arguments.env, stem, options, arguments)
