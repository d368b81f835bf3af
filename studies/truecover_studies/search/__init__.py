"""Searches over the unknown covariances: each method's worst case, and the calibration that removes it.

They take seconds and each step depends on the last, so they call the kernel on threads and start no cluster.
"""
