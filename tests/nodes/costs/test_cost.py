"""A kind of cost is one class: rules, limits, the central solution and the result all work from its parts."""

from dataclasses import replace

import numpy as np
import pytest

import tickmesh
from tickmesh import InputError, Objective, PerAgent


class Buyers(Objective):
    """Each has a supply to sell, and buys wish − price. The price must clear the market."""

    kind = "test-buyers"
    wish: PerAgent
    supply: PerAgent

    def gradient(self, x):
        return self.supply - (self.wish - x)

    def _as_cost(self):
        return replace(super()._as_cost(), market=self)

    def report(self, price, subgradients, box):
        return {"decisions": self.wish - price}

    def shortage(self, box):
        return "there is nothing to buy" if not self.supply.any() else None

    def departure(self, gone, whose):
        return f"The supply of {whose}, {self.supply[gone].sum():g}, is gone."


def market(supply=(1, 2, 3, 2), **tables):
    objective = Buyers(wish=[5, 6, 7, 10], supply=supply)
    return tickmesh.simulate({"graph": {"kind": "ring", "nodes": 4}, "objective": objective} | tables)


@pytest.mark.parametrize(("constraint", "price"), [(None, 5), ({"upper": 4}, 4)])
def test_a_new_market_gets_its_price_its_decisions_and_a_central_solution(constraint, price):
    result = market(constraint=constraint)
    assert result.status == "optimal"
    assert result.error < 1e-9
    assert result.x == pytest.approx(price)
    bought = np.ravel(list(result.to_dict()["decisions"].values()))
    assert bought == pytest.approx(np.array([5, 6, 7, 10]) - price, abs=1e-8)


def test_it_says_itself_why_it_has_no_solution():
    with pytest.raises(InputError, match="no solution: there is nothing to buy"):
        market(supply=(0, 0, 0, 0))


def test_it_says_itself_what_a_lost_agent_took_along():
    result = market(faults=[{"kind": "crash", "nodes": [3], "start": 10}])
    assert result.x == pytest.approx(4)
    assert result.reason.endswith("The supply of agent 3, 2, is gone.")


def test_the_fields_of_a_plug_in_may_have_the_names_of_the_model():
    class Shadowing(Objective):
        kind = "test-shadowing"
        cost: PerAgent
        terms: PerAgent
        smooth: PerAgent

        def gradient(self, x):
            return self.cost * (x - self.terms - self.smooth)

    objective = Shadowing(cost=[1, 3], terms=[0, 4], smooth=[1, 1])
    result = tickmesh.simulate({"graph": {"kind": "path", "nodes": 2}, "objective": objective})
    assert result.x == pytest.approx(4)
