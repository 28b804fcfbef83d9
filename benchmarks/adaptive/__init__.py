"""The parts of check_adaptive.py."""
