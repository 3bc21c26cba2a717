"""A node and a coordinator inside a user's own asyncio program."""
