"""The result's controller, its file and its page, and what is refused."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Discrete
from gymnasium.utils.env_checker import check_env
from PIL import Image

import lowrank_lqr as lq
from lowrank_lqr.app.cli.pixels import read_goal
from support.paths import SAMPLES
from support.scenes import Puck, learn
from support.seeds import seed

# The last five of 20 in closed loop. Release 0.2.0 gave those of version 1.
RELEASED_ACTIONS = {
    1: [-0.0129378, -0.004991239, 0.004897228, 0.009975303, 0.01163841],
    2: [0.03409312, 0.01863867, 0.04117504, 0.0125199, -0.003732365],
}


@pytest.fixture(scope="module")
def learned():
    env = Puck(look=lambda image, _: {"eye": np.stack([image, 1 - image]), "clock": np.ones(1)})
    return env, learn(env, trial_steps=60)


def actions(env, result):
    controller, (observation, _), played = result.controller(), env.reset(seed=7), []
    for _ in range(30):
        played.append(controller(observation))
        observation, *_ = env.step(played[-1])
    return np.array(played)


@pytest.mark.learns
def test_controllers_are_fresh_and_a_loaded_one_acts_the_same(learned, tmp_path):
    env, result = learned
    result.save(tmp_path / "puck.npz")
    loaded = lq.load_pixel_result(tmp_path / "puck.npz")
    np.testing.assert_array_equal(actions(env, loaded), actions(env, result))
    np.testing.assert_array_equal(actions(env, result), actions(env, result))
    assert (str(loaded), loaded.rewards) == (str(result), result.rewards)
    assert loaded.diagnostics == result.diagnostics
    with pytest.raises(lq.InputError, match="already exists"):
        result.save(tmp_path / "puck.npz")
    lq.write_pixel_report(loaded, tmp_path / "page.html", title="<b>")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "Direction 1" in page
    assert "lowrank-lqr: &lt;b&gt;" in page


def test_version_1_still_holds_the_disc():
    result = lq.load_pixel_result(SAMPLES / "pixel-controller-v1.npz")
    controller, env = result.controller(), lq.envs.DiscOnHill(render_mode="rgb_array")
    env.reset(seed=3)
    for _ in range(200):
        _, _, fallen, _, _ = env.step(controller(env.render()))
        assert not fallen
    summary = json.loads((SAMPLES / "pixel-summary-v1.json").read_text(encoding="utf-8"))
    assert (summary["version"], summary["lines"]) == (1, result.lines)


def test_a_controller_refuses_frames_on_another_scale():
    controller = lq.load_pixel_result(SAMPLES / "pixel-controller-v1.npz").controller()
    env = lq.envs.DiscOnHill(render_mode="rgb_array")
    env.reset(seed=3)
    for _ in range(2):
        with pytest.raises(lq.InputError, match="on the scale of the observations"):
            controller(env.render() / 255)
    assert env.action_space.contains(controller(env.render()))


@pytest.mark.parametrize("spoil", [lambda a: a.pop("bias"), lambda a: a.update(gain=np.ones(3))])
def test_a_damaged_file_is_refused(spoil, tmp_path):
    arrays = dict(np.load(SAMPLES / "pixel-controller-v1.npz"))
    spoil(arrays)
    np.savez(tmp_path / "bad.npz", **arrays)
    with pytest.raises(lq.InputError, match=r"cannot use .*bad\.npz"):
        lq.load_pixel_result(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    ("env", "goal", "message"),
    [
        (Puck(), None, "goal is None"),
        (Puck(), "g.png", "not the text or path 'g.png'.*reads an image file"),
        (Puck(), {"image": Path("g.png")}, "reads an image file"),
        (Puck(), np.zeros(4), "goal must be an image"),
        (Puck(), Puck().goal.T, r"shape \(24, 32\), but the goal's image has \(32, 24\)"),
        (Puck(), 255 * Puck().goal, "on the scale of the observations"),
        (Puck(), {"image": Puck().goal}, "the goal's keys"),
        (Puck(), {"a": Puck().goal, "b": Puck().goal}, "exactly one image"),
        (Puck(look=lambda image, _: image * np.nan), Puck().goal, "a frame has a NaN"),
        (Puck(actions=Discrete(1)), Puck().goal, r"Box of floats or Discrete\(n\)"),
        ("CartPole-v1", Puck().goal, "gymnasium.make"),
    ],
)
def test_bad_input_is_named(env, goal, message):
    with pytest.raises(lq.InputError, match=message):
        lq.learn_from_pixels(env, goal)


@pytest.mark.learns
def test_the_command_takes_any_id_and_a_goal_file(cli):
    Image.fromarray(lq.envs.DiscOnHill().goal).save("top.png")
    words = "pixels", "lowrank_lqr/DiscOnHill-v0", "--goal=top.png", "--trial-steps=80", "--out=o"
    done = cli(*words, "--episodes=12", f"--seed={seed()}", "--json")
    assert (done.code, done.json["evaluation_steps"]) == (0, [80] * 5)
    page = Path(done.json["report"]).read_text(encoding="utf-8")
    assert all(part in page for part in ("data:image/gif", "The goal", "Direction 1", "Stack: "))
    assert lq.load_pixel_result(done.json["controller"]).success
    assert "--overwrite" in cli(*words).err


def test_the_command_fails_with_its_scene_and_prints_little(cli):
    Image.fromarray(lq.envs.DiscOnHill().goal).save("top.png")
    limit = '--env-options={"max_episode_steps": 1}'
    done = cli("pixels", "lowrank_lqr/DiscOnHill-v0", "--goal=top.png", "--episodes=2", limit)
    assert done.code == 1
    assert done.out.startswith("FAILED: 2 transitions are too few")
    assert len(done.out.splitlines()) == 5


def test_a_goal_is_read_as_a_viewer_shows_it(tmp_path):
    frame, exif = lq.envs.DiscOnHill().goal, Image.Exif()
    exif[0x0112] = 6  # a viewer turns it clockwise
    Image.fromarray(np.rot90(frame)).save(tmp_path / "turned.png", exif=exif)
    Image.fromarray(257 * frame.astype(np.uint16)).save(tmp_path / "deep.png")
    for name in ("turned.png", "deep.png"):
        np.testing.assert_array_equal(np.array(read_goal(tmp_path / name))[..., 0], frame)
    Image.fromarray(frame.astype(np.float32)).save(tmp_path / "real.tiff")
    with pytest.raises(lq.InputError, match="save it with 8 or 16 bits"):
        read_goal(tmp_path / "real.tiff")


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_controller_gives_the_actions_that_its_release_gave(version):
    controller = lq.load_pixel_result(SAMPLES / f"pixel-controller-v{version}.npz").controller()
    env, played = lq.envs.DiscOnHill(render_mode="rgb_array"), []
    env.reset(seed=3)
    for _ in range(20):
        played.append(controller(env.render()))
        env.step(played[-1])
    np.testing.assert_allclose(np.ravel(played)[-5:], RELEASED_ACTIONS[version], rtol=1e-5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["pixels", "Nothing-v0", "--goal=top.png"], "cannot render Nothing-v0"),
        (["pixels", "CartPole-v1", "--goal=top.png"], "renders 600×400"),
        (["pixels", "CartPole-v1", "--goal=none.png"], "cannot read the goal"),
        (["pixels", "CartPole-v1", "--goal=top.png", "--env-options=[]"], "JSON object"),
        (["run", "cartpole-frames", "--rank=30"], "add --agent lowrank-ofu"),
        (["run", "cartpole-frames", "--resume", "--out=o"], "keeps no checkpoint"),
        (["run", "cartpole-frames", "--check"], "add --learner lowrank-ofu"),
        (["run", "cartpole-frames", "--agent=thompson", "--learner=dither"], "without --agent"),
        (["run", "synthetic", "--no-velocities"], "is for cartpole-frames"),
    ],
)
def test_the_commands_refuse_at_once_and_leave_nothing(cli, words, message):
    Image.new("L", (8, 8)).save("top.png")
    done = cli(*words)
    assert done.code == 2
    assert message in done.err
    assert [path.name for path in Path().iterdir()] == ["top.png"]


@pytest.mark.filterwarnings("ignore:.*infinity")
@pytest.mark.parametrize("name", ["CartPoleFrames", "DiscOnHill"])
def test_our_scenes_pass_gymnasiums_checks(name):
    env = gymnasium.make(f"lowrank_lqr/{name}-v0").unwrapped
    check_env(env, skip_render_check=True, skip_close_check=True)
    assert env.observation_space.contains(env.goal)
