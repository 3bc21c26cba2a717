"""How far the agents are from the optimum, on what evidence, and so how a run ends."""
