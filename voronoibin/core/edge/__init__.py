"""Find where the sources end. A "node" is a position on the mesh: usually one pixel.

1. ``_scatter`` measures how much the map really scatters, in patches of each size. ``_patches``
   says what the covariance predicts for them, and it handles maps of few counts.
2. ``_smoothing`` smooths the map adaptively, on the regular grid of ``_grid``.
3. ``_contours`` draws the nested contours of the smoothed map.
4. ``_light`` runs steps 1 to 3, and finds which contours are significant and the S/N of each.
5. ``_sources`` takes as each source's edge, for a given target, the faintest contour whose
   outermost bins would not be diluted by sky.

Two modules reuse these steps: ``_light`` for optimal weights, and ``_sources`` for the cut
at ``isophote_sn``.
"""
