"""A GLM fitted at every point of a grid."""
