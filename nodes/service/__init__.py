"""A node as a network service: its websockets, HTTP routes and state folder."""
