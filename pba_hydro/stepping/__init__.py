"""Adaptive steps for any system of equations, their output times and their derivatives. No physics."""
