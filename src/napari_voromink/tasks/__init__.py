"""Threads, the cluster, progress, cancelling and resume folders."""
