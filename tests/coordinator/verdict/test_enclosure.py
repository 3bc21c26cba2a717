"""The enclosure of a minimiser, on slopes that are given in closed form."""

import numpy as np

from tickmesh.coordinator.verdict.enclosure import Slopes, enclose


def enclosed(slope, size, centre, radius):
    def slopes(points):
        return Slopes(slope(points), slope(points), size(points))

    rounds = enclose(centre, slopes(centre[None]), np.full(len(centre), radius), thorough=True)
    try:
        points = next(rounds)
        while True:
            points = rounds.send(slopes(points))
    except StopIteration as done:
        return done.value


def test_a_slope_is_not_taken_for_level_where_rounding_grows_to_hide_it():
    def size(points):
        return 1e12 + 1e22 * np.abs(points).max(axis=1, keepdims=True) + 0 * points

    assert enclosed(lambda points: 0 * points + [7.7, 1.9], size, np.zeros(2), 1e-10) is None


def test_a_cost_that_bends_within_the_first_box_is_enclosed_in_a_smaller_one():
    rows = np.array([[1000.0, 900], [1000, 1100], [-300, 5], [20, 1]])
    targets = np.array([0.9, -0.9, 0.2, 0.1])
    optimum = np.linalg.lstsq(rows, targets)[0]
    assert np.abs(rows @ optimum - targets).max() < 1  # so the Huber loss has the same minimiser

    def terms(points):
        return np.clip(points @ rows.T - targets, -1, 1)

    found = enclosed(
        lambda x: terms(x) @ rows, lambda x: np.abs(terms(x)) @ np.abs(rows), optimum + 1e-9, 0.01
    )
    assert (found.reach + found.rounding_error + 1e-15 >= 1e-9).all()
    assert (found.reach < 1e-3).all()
