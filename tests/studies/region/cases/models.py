"""Measurement functions for the made-up budgets and readings in this folder."""

# ruff: noqa: E741

import numpy as np


def ohm(V, I):
    return V / I


def phase(z):
    return np.degrees(np.angle(z))


def from_polar(mag, deg):
    return mag * np.exp(1j * np.radians(deg))


def cosine(L, theta):
    return L * np.cos(theta)


def mismatch(g, l):
    return abs(1 - g * l) ** 2


def clock(f0, shift, stat):
    return f0 + shift + stat
