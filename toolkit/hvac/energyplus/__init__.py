"""EnergyPlus as the plant: a whole building, with a network of agents for each of its VAV air handlers."""
