"""Learn from frames and write the folder: `lowrank-lqr pixels`, and `run cartpole-frames`."""

import argparse
import json
import math
import os
import re
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import cast

import gymnasium
import numpy as np
from PIL import Image, ImageOps

from lowrank_lqr.algorithm.optimism.step import METHODS
from lowrank_lqr.app.cli.frame import Outcome, progress_bar
from lowrank_lqr.app.report.pixel_report import write_pixel_report
from lowrank_lqr.app.runs.pixels import DEFAULTS, PIXEL_LEARNERS, learn_scene
from lowrank_lqr.app.runs.record import RECORD_NAME
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.runs.tasks.cartpole import DIM, NAME
from lowrank_lqr.diagnostics import advice
from lowrank_lqr.envs.adapter import ForeignEnvironment
from lowrank_lqr.envs.cartpole import MAX_STEPS, CartPoleFrames, Frame, block_for
from lowrank_lqr.envs.scenes import Rendered
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.pixels import dither
from lowrank_lqr.extensions.pixels.result import attributes
from lowrank_lqr.extensions.pixels.scene import Scene
from lowrank_lqr.io.archive import dumps, from_json
from lowrank_lqr.io.files import claim, output_folder, remove, write_text
from lowrank_lqr.io.shell import join_command
from lowrank_lqr.validation import as_count

CONTROLLER_NAME = "controller.npz"

_FILES = (CONTROLLER_NAME, "run.json", "report.html", RECORD_NAME)
_NO_SCREEN = {"SDL_VIDEODRIVER": "dummy", "SDL_AUDIODRIVER": "dummy"}
_AGENT_OPTIONS = {"optimism", "check", "radius_scale", "ridge", "delta"}


def add_learner_option(parser: argparse.ArgumentParser) -> None:
    """Add `--learner`."""
    about = f"what follows the frames' front end: default {dither.NAME}; lowrank-ofu is Algorithm 1"
    parser.add_argument("--learner", choices=PIXEL_LEARNERS, help=about)


def _learn_and_report(
    scene: Scene, config: RunConfig, trial_steps: int, arguments: argparse.Namespace
) -> Outcome:
    """`arguments` has `learner`, `out` and `overwrite`."""
    learner, stem = arguments.learner or dither.NAME, re.split("[:/]", config.task)[-1]
    given = sorted(name for name in _AGENT_OPTIONS if getattr(arguments, name, None) is not None)
    if given and learner == dither.NAME:
        flag = given[0].replace("_", "-")
        raise InputError(f"--{flag} is for Algorithm 1; leave it out, or add --learner lowrank-ofu")
    with output_folder(arguments.out, stem) as directory:
        saved, summary_file, report, recorded = files = [directory / name for name in _FILES]
        with claim(
            files, overwrite=arguments.overwrite, remedy="pass --overwrite or another --out"
        ):
            with progress_bar(config.with_defaults(DEFAULTS).count("episodes"), "episode") as bar:
                result, record = learn_scene(
                    scene, config, learner, trial_steps, lambda done: bar.update(done - bar.n)
                )
            summary = {"format": "lowrank-lqr/pixel-summary", "version": 1, "task": config.task}
            summary |= {"episodes": len(result.steps), **attributes(result)}
            remove(files[1:])
            result.save(saved, overwrite=True)
            paths, step = {"controller": saved, "report": report}, "open the report"
            if record and record.findings:
                record.save(recorded)
                paths["record"] = recorded
                summary |= {"dim": record.config.dim, "model_rank": record.config.rank}
                summary |= record.findings.summary
            write_text(summary_file, dumps(summary))
            write_pixel_report(result, report, title=config.task, overwrite=True)
    if any(each is not None for each in result.lower_bounds):
        audit = join_command(["lowrank-lqr-check", "audit", str(directory), "--rigorous"])
        step += f", and prove each step with {audit} (it needs the extra rigorous)"
    lines = [result.lines[0], *advice(result.diagnostics, step)]
    text = "\n".join([*lines, f"Controller: {saved}", f"Report: {report}"])
    return Outcome(summary | paths, text, result.success)


def run_cartpole_frames(given: Mapping[str, object], arguments: argparse.Namespace) -> Outcome:
    """`run cartpole-frames` without `--agent`. `given` holds the other options."""
    config = from_json(RunConfig, given, "the options")
    config.refuse("dt", "noise_std", "inputs")
    known = {"task", "dim", "horizon", "episodes", "seed", *_AGENT_OPTIONS}
    if unused := sorted(given.keys() - known - ({"rank"} if config.rank == "auto" else set())):
        raise InputError(
            f"{NAME} chooses its own settings; leave --{unused[0].replace('_', '-')} out, or add "
            "--agent lowrank-ofu to run Algorithm 1 on these frames with no front end"
        )
    if arguments.resume:
        raise InputError(f"{NAME} keeps no checkpoint; run it again with --overwrite")
    if (config.horizon or 0) > MAX_STEPS:
        raise InputError(f"CartPole-v1 ends after {MAX_STEPS} steps; lower --horizon")
    env = CartPoleFrames(block_for(config.dim or DIM), velocities=not arguments.no_velocities)
    scene = Scene(cast("ForeignEnvironment", env), env.goal)
    return _learn_and_report(scene, config, MAX_STEPS, arguments)


# --------------------------------------------------------------------------------------------------
# `lowrank-lqr pixels`.


def _json_object(text: str) -> dict[str, object]:
    with suppress(ValueError):
        if isinstance(found := json.loads(text), dict):
            return found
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
    add_learner_option(parser)
    add("--optimism", choices=METHODS, help="the method of Algorithm 1's step (default dual)")
    add("--check", action="store_true", default=None, help="check its invariants every episode")
    add("--out", type=Path, metavar="DIR", help="default: a new folder in runs/")
    add("--overwrite", action="store_true", help="replace the run in --out")


def read_goal(path: Path) -> Image.Image:
    """The image as a viewer shows it: turned as its EXIF says, and with 16 bits scaled to 8."""
    try:
        with Image.open(path) as stored:
            image = ImageOps.exif_transpose(stored) or stored.copy()
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        raise InputError(f"cannot read the goal {path} as an image: {error}") from None
    if image.mode.startswith(("I", "F")):  # Pillow would clip these grey modes at 255.
        levels = np.asarray(image)
        if image.mode == "F" or levels.min() < 0 or levels.max() > 65535:
            raise InputError(f"the goal {path} has no known white; save it with 8 or 16 bits")
        # Levels that all fit in 8 bits are a frame's own, merely stored wide.
        image = Image.fromarray(np.rint(levels / (257 if levels.max() > 255 else 1)).astype("u1"))
    return image.convert("RGB")


def _as_frame(image: Image.Image, shape: tuple[int, ...]) -> Frame:
    if (image.height, image.width) != shape[:2]:
        raise InputError(
            f"the goal is {image.width}×{image.height} pixels, but the environment renders "
            f"{shape[1]}×{shape[0]}; save one of its own frames, uncropped"
        )
    mode = {3: "RGB", 4: "RGBA"}.get(math.prod(shape[2:]), "L")
    return np.array(image.convert(mode)).reshape(shape)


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
            "--env-options and --reset-options, and that the MODULE of MODULE:ID is on PYTHONPATH"
        ) from None


def execute(arguments: argparse.Namespace) -> Outcome:
    from unittest.mock import patch  # it loads asyncio, which `run` need not wait for

    image, names = read_goal(arguments.goal), ("horizon", "episodes", "seed", "optimism")
    options = {name: getattr(arguments, name) for name in names}
    config = RunConfig(task=arguments.env, check=bool(arguments.check), **options)
    with patch.dict(os.environ, _NO_SCREEN | os.environ), closing(_make(arguments)) as env:
        goal = _as_frame(image, env.observation_space.shape or ())
        scene = Scene(cast("ForeignEnvironment", env), goal)
        return _learn_and_report(scene, config, arguments.trial_steps, arguments)
