"""A grid played in real time, as PMUs would see it."""
