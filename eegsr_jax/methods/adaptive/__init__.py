"""This project's own method: a small network chooses a linear filter per piece and band.

docs/methods/adaptive.md explains it.
"""
