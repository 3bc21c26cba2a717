"""Joins a live network to the points of a building system, over BACnet/IP and MQTT."""
