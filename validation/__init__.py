"""Checks too long for the test suite. `python -m validation --list` names them."""
