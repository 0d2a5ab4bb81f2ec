"""Compiled loops. They trust their arguments, which the modules of ``core`` prepare.

Start with ``partition.pxd``, which has the state that the binning kernels share and its
invariants. The default method then runs ``accrete``, ``relax`` with ``census``, and ``exchange``.

Words that the kernels use:

ratio      A bin's S/N over the target.
need       The S/N that a band requires; more loosely, any band or limit of size.
composite  Having bands or limits of size.
cliff      The factor that drops a bin's ratio under the floor when it misses a guarantee.
custom     Using the user's ``sn_func``, which is also called the "custom measure".
mass       (S/N)^2, which adds up over pixels as a mass does (Cappellari & Copin 2003).
census     Summing the bins' surplus of (S/N)^2 by region, to see where to add or remove one.
flood      Handing loose pixels to the bins beside them, from the outside inwards.
rim        The annulus of a contour: the part that is in no inner contour.

Tuned constants stand at the head of the file that uses them, under the name of the benchmark by
which to judge a change. The type of a constant is part of its value: a ``float`` in place of a
``double`` rounds differently, which can tip a tie and change the bins.

Compiler directives are in ``voronoibin/setup_package.py``: no bounds checks, no negative
indices, and division as in C.
"""
