"""What goes with a cube: masks, regions, uncertainties and maps, matched to its grid."""
