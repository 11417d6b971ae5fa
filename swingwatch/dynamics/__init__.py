"""The swing equations and the three ways to solve them."""
