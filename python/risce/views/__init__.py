"""Matplotlib drawings of estimates and weights, for `risce plot` and for the live dashboard.

`board.Board` draws a `snapshot.Snapshot`. `painter.Painter` does so in another process, and keeps
Matplotlib out of its own.
"""
