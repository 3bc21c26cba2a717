"""The live page of a building, which the demo and the connector share."""
