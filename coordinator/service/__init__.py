"""The coordinator as a network service: its websockets, HTTP routes and metrics."""
