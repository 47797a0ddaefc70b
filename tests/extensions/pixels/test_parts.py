"""The front end's steps, each against something independent."""

from dataclasses import replace

import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from scipy import ndimage

from lowrank_lqr.extensions.pixels import hyperparameters
from lowrank_lqr.extensions.pixels.camera import Camera, Layout, patterns, shrink, smooth
from lowrank_lqr.extensions.pixels.front_end import Experience, Footage, StackModel, find_directions
from lowrank_lqr.extensions.pixels.hyperparameters import BLURS
from lowrank_lqr.extensions.pixels.scene import Actions, Rollout
from lowrank_lqr.extensions.pixels.training import HoldRule
from lowrank_lqr.extensions.pixels.verdict import responds


def test_shrinking_keeps_the_place_of_an_object_smaller_than_a_cell():
    places = []
    for column in range(200, 216):
        frame = np.zeros((400, 600, 1), np.uint8)
        frame[100, column] = 255
        cells = shrink(frame)
        places.append(ndimage.center_of_mass(cells)[1])
    assert cells.shape == (58, 86, 1)
    np.testing.assert_allclose(np.diff(places), 1 / 7, rtol=1e-4)


def test_smoothing_is_a_gaussian_blur_and_patterns_are_its_transpose():
    rng = np.random.default_rng(0)
    images = rng.standard_normal((2, 20, 30, 3))
    blurred = ndimage.gaussian_filter(images, (0, 6, 6, 0), mode="constant", truncate=9)
    features = [smooth(image, 0.2) for image in images]
    ratios = [np.linalg.norm(f) / np.linalg.norm(b) for f, b in zip(features, blurred, strict=True)]
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-3)
    weights = rng.standard_normal((len(features[0]), 2))
    direct = np.tensordot(patterns(weights, (20, 30, 3), 0.2), images[0], 3)
    np.testing.assert_allclose(direct, features[0] @ weights)


def test_the_camera_finds_the_noise_and_a_display_of_the_action():
    rng = np.random.default_rng(0)
    controls = rng.uniform(-1, 1, (200, 1))
    frames = 1 + 0.01 * rng.standard_normal((200, 20, 20, 1))
    frames[:, 3, 3] += np.abs(controls)
    frames[:, 15, 15] += 0.5 * np.sin(np.arange(200) / 5)[:, None]
    camera = Camera.of(np.ones((20, 20, 1))).calibrated(frames - 1, controls)
    assert camera.noise == pytest.approx(0.01, rel=0.15)
    assert camera.ignored[2:5, 2:5].all()
    assert camera.ignored.sum() == 9
    change = camera.change(camera.difference(frames[8]))
    assert change[15, 15, 0] == pytest.approx(0.5, abs=0.04)
    assert np.mean(change == 0) > 0.85


def spring_episodes(show):
    """x' = 1.9 x - 0.95 x_before + 0.1 u, seen through `show`."""
    rng, episodes = np.random.default_rng(0), []
    for _ in range(8):
        controls, places = rng.uniform(-1, 1, (40, 1)), [rng.normal()] * 2
        for (control,) in controls:
            places.append(1.9 * places[-1] - 0.95 * places[-2] + 0.1 * control)
        features = show(np.array(places[1:]), rng)
        episodes.append(Footage(dict.fromkeys(BLURS, features), np.zeros((41, 0)), controls, 40))
    return Experience.of(episodes)


def test_a_position_comes_before_its_square_which_has_more_variance():
    data = spring_episodes(lambda x, rng: np.c_[10 * x**2, x] + rng.normal(0, 0.01, (41, 2)))
    weights, _, novelties = find_directions(data, BLURS[0])
    square, position = np.abs(weights[:, 0] * data.features[BLURS[0]].std(axis=0))
    assert square < 0.1 * position
    assert novelties[1] < 0.01


def test_the_stack_recovers_exact_dynamics():
    data = spring_episodes(lambda x, rng: x[:, None])
    model = StackModel.fit(replace(data, outputs=data.features[BLURS[0]]), rank=1, delays=2)
    expected = [[1.9, -0.95, 0, 0.1, 0], [1, 0, 0, 0, 0], [0, 0, 0, 1, 0]]
    np.testing.assert_allclose(model.core, expected, atol=1e-4)


def test_a_few_jumps_in_the_frames_barely_move_the_stacks_model(monkeypatch):
    data = spring_episodes(lambda x, rng: (x + 0.5 * (np.arange(41) == 20))[:, None])
    data = replace(data, outputs=data.features[BLURS[0]])

    def error():
        return np.abs(StackModel.fit(data, rank=1, delays=2).core[0, :2] - [1.9, -0.95]).max()

    robust = error()
    monkeypatch.setattr(hyperparameters, "DEGREES_OF_FREEDOM", np.inf)
    assert robust < error() / 10


def test_the_permutation_test_sees_a_late_effect_and_no_false_one():
    data = spring_episodes(lambda x, rng: x[:, None] + rng.normal(0, 0.02, (41, 1)))
    seen = data.features[BLURS[0]]
    assert responds(replace(data, controls=np.roll(data.controls, -2)), seen)
    assert not responds(replace(data, controls=data.controls[::-1]), seen)


@pytest.mark.parametrize("shape", [(5, 7, 1), (8, 6, 3)])
def test_a_shift_in_brightness_is_the_median_of_every_other_cell(shape):
    cells = np.random.default_rng(0).random(shape)
    difference = Camera.of(np.zeros(shape)).difference(cells)
    np.testing.assert_array_equal(difference, cells - np.median(cells[::2, ::2], axis=(0, 1)))


@pytest.mark.parametrize("shape", [(5, 24, 32), (2, 24, 32, 3), (8, 3, 24, 32)])
def test_a_stack_is_read_as_its_newest_frame(shape):
    stack = np.zeros(shape)
    stack[-1] = 1
    image, _ = Layout.of(stack).split(stack)
    assert image.shape[:2] == (24, 32)
    assert image.all()


@pytest.mark.parametrize("count", [2, 3, 4, 7])
def test_a_control_gives_the_nearest_of_the_ordered_levels(count):
    actions, levels = Actions.of(Discrete(count, start=-1)), np.linspace(-1, 1, count)
    for control in np.random.default_rng(0).uniform(-1.5, 1.5, (50, 1)):
        nearest = np.abs(levels - control).argmin()
        assert actions.feasible(control) == pytest.approx(levels[nearest])
        assert actions.action(actions.feasible(control)) == nearest - 1


@pytest.mark.parametrize(
    ("distances", "held"),
    [
        ([0.1] * 101, 100),
        ([1.0] * 20 + [0.1] * 81, 100),
        ([1.0] * 101, 0),
        ([0.1] * 60 + [1.0] * 41, 60),
        ([0.1] * 20 + [1.0] * 15 + [0.1] * 40 + [1.0] * 26, 20),
    ],
)
def test_a_scene_without_limits_is_held_until_it_strays(distances, held):
    played = Rollout(controls=[np.zeros(1)] * 100, pictures=np.array(distances)[:, None])
    assert HoldRule(1.0, terminates=False).held(played, settling=50) == held
    assert HoldRule(1.0, terminates=True).held(played, settling=50) == 100


def test_every_control_gives_a_member_of_the_space():
    low, high = np.float32([[0.1, -np.inf], [5, -np.inf]]), np.float32([[0.3, -2], [np.inf] * 2])
    actions = Actions.of(space := Box(low, high))
    for size in (-1e6, -1.0, 0.0, 1.0, 1e6):
        assert space.contains(actions.action(actions.feasible(np.full(4, size))))
    np.testing.assert_allclose(actions.action(np.zeros(4)), [[0.2, -3], [6, 0]], rtol=1e-6)
