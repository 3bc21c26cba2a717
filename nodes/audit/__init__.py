"""Evidence for live estimates: the nodes total their slopes among themselves, with no coordinator."""
