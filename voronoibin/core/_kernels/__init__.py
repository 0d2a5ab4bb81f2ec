"""Compiled loops. They trust their arguments, which the modules of ``core`` prepare.

Start with ``partition.pxd``, which has the state that the binning kernels share and its
invariants. The default method then runs ``accrete``, ``relax`` with ``census``, and ``exchange``.

Tuned constants stand at the head of the file that uses them, under the name of the benchmark by
which to judge a change. The type of a constant is part of its value: a ``float`` in place of a
``double`` rounds differently, which can tip a tie and change the bins.

Compiler directives are in ``voronoibin/setup_package.py``: no bounds checks, no negative
indices, and division as in C.
"""
