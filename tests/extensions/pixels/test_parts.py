"""The front end's steps, each against something independent."""

import numpy as np
import pytest
from gymnasium.spaces import Box
from scipy import ndimage

from lowrank_lqr.extensions.pixels.learner import Bounds
from lowrank_lqr.extensions.pixels.model import Experience, Recording, find_directions, fit_dynamics
from lowrank_lqr.extensions.pixels.scene import (
    WIDTHS,
    Actions,
    Camera,
    Played,
    patterns,
    shrink,
    smooth,
)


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
    camera = Camera.of(np.ones((20, 20, 1))).calibrated(list(frames), controls)
    assert camera.noise == pytest.approx(0.01, rel=0.15)
    assert camera.ignored[2:5, 2:5].all()
    assert camera.ignored.sum() == 9
    change = camera.change(frames[8])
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
        episodes.append(Recording(dict.fromkeys(WIDTHS, features), np.zeros((41, 0)), controls))
    return Experience.of(episodes)


def test_a_position_comes_before_its_square_which_has_more_variance():
    data = spring_episodes(lambda x, rng: np.c_[10 * x**2, x] + rng.normal(0, 0.01, (41, 2)))
    found = find_directions(data, WIDTHS[0])
    square, position = np.abs(found.weights[:, 0] * data.features[WIDTHS[0]].std(axis=0))
    assert square < 0.1 * position
    assert found.novelties[1] < 0.01


def test_the_stack_recovers_exact_dynamics():
    data = spring_episodes(lambda x, rng: x[:, None])
    dynamics = fit_dynamics(data, data.features[WIDTHS[0]], 1, ladder=[2])
    expected = [[1.9, -0.95, 0, 0, 0.1], [1, 0, 0, 0, 0], [0, 0, 0, 0, 1], [0, 0, 0, 1, 0]]
    np.testing.assert_allclose(dynamics.model, expected, atol=1e-4)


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
    played = Played(controls=[np.zeros(1)] * 100, distances=distances)
    assert Bounds(1.0, policed=False).held(played, settling=50) == held
    assert Bounds(1.0, policed=True).held(played, settling=50) == 100


def test_every_control_gives_a_member_of_the_space():
    low, high = np.float32([[0.1, -np.inf], [5, -np.inf]]), np.float32([[0.3, -2], [np.inf] * 2])
    actions = Actions.of(space := Box(low, high))
    for size in (-1e6, -1.0, 0.0, 1.0, 1e6):
        assert space.contains(actions.action(actions.feasible(np.full(4, size))))
    np.testing.assert_allclose(actions.action(np.zeros(4)), [[0.2, -3], [6, 0]], rtol=1e-6)
