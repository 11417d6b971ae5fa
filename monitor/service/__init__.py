"""The asyncio shell that puts the heart on a broker."""
